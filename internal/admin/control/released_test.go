package control

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/golden"
)

// An echoDaemon has a full status, and refuses each command by quoting it.
type echoDaemon struct{}

func (echoDaemon) Status() status.Report { return golden.Filled[status.Report]() }

func (echoDaemon) Do(_ string, request command.Request) error {
	if request.Name == "" {
		return nil
	}
	return fmt.Errorf("%s %q", request.Name, request.Args)
}

func (echoDaemon) WriteBundle(_ context.Context, w io.Writer) error {
	_, err := io.WriteString(w, "the bundle")
	return err
}

func TestReleasedRoutes(t *testing.T) {
	dir := t.TempDir()
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	serving.Go(func() {
		defer stop()
		if err := Serve(ctx, dir, echoDaemon{}); err != nil {
			t.Error(err)
		}
	})
	ask := func(route, body string) (string, error) {
		method, path, _ := strings.Cut(route, " ")
		resp, err := request(ctx, dir, method, path, []byte(body))
		if err != nil {
			return "", err
		}
		defer resp.Body.Close()
		answer, err := io.ReadAll(resp.Body)
		return string(answer), err
	}
	for _, err := Status(ctx, dir); err != nil && strings.Contains(err.Error(), "not running"); _, err = Status(ctx, dir) {
		golden.Must(t, ctx.Err())
	}

	full, err := json.Marshal(echoDaemon{}.Status())
	golden.Must(t, err)
	lines := []string{"the socket is run_dir/" + socketName}
	for _, route := range golden.Routes(t, ".") {
		if answer, err := ask(route, "{}"); err == nil {
			lines = append(lines, route+" gives "+cmp.Or(strings.Replace(answer, string(full), "the status", 1), "nothing"))
		}
	}
	const body = `{"verb": "call select", "args": ["fire"]}`
	if _, err := ask("POST /order", body); err != nil && err.Error() == `call select ["fire"]` {
		lines = slices.Concat(lines, golden.Fields(t, "POST /order takes", []byte(body)))
	}
	golden.Set(t, "control.txt", lines)
}
