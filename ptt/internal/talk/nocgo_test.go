//go:build !cgo

package talk

import (
	"strings"
	"testing"
	"testing/synctest"
)

func TestBuildWithoutCgoOffersG711(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		if offer := r.Offer(Terms{}); strings.Contains(offer, "AMR") || !strings.Contains(offer, "PCMA") {
			t.Error(offer)
		}
	})
}
