//go:build !cgo

package talk

import (
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
)

func TestBuildWithoutCgoOffersG711AndSaysSo(t *testing.T) {
	r := newRig(t, nil)
	if offer := r.Offer(Terms{}); strings.Contains(offer, "AMR") || !strings.Contains(offer, "PCMA") {
		t.Error(offer)
	}
	if got := r.audioHealth(); got.Level != health.Warning || got.Code != "no_amr_wb" {
		t.Errorf("got %+v", got)
	}
}
