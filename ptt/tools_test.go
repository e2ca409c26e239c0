//go:build tools

package ptt_test

import (
	"errors"
	"log"
	"os"
	"testing"

	"mcpttgw/internal/testbed/hostedtest"
)

// TestMain has xmllint and tshark judge all that the clients have sent. They run after
// the last test, since starting them takes longer than any test does.
func TestMain(m *testing.M) {
	m.Run()
	dir, err := os.MkdirTemp("", "wires")
	if err != nil {
		log.Fatal(err)
	}
	err = errors.Join(hostedtest.ValidateBodies("..", dir, wires.all...), hostedtest.DecodeTogether(dir, wires.all...))
	if err = errors.Join(err, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
}
