package web

import (
	"context"
	"sync"
	"time"

	"mcpttgw/internal/report/status"
)

const (
	samplePeriod = 10 * time.Second
	maxSamples   = int(time.Hour / samplePeriod)
)

// A sample has its age and not its time, since the clock may step.
type sample struct {
	Age  int      `json:"age_s"`
	RSRP *float64 `json:"rsrp_dbm"`
	RSRQ *float64 `json:"rsrq_db"`
	SINR *float64 `json:"sinr_db"`

	taken time.Time
}

// signalHistory is the last hour of the modem's signal.
type signalHistory struct {
	mu   sync.Mutex
	list []sample
}

func (h *signalHistory) record(ctx context.Context, read func() *status.Modem) {
	tick := time.NewTicker(samplePeriod)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		s := sample{taken: time.Now()}
		if modem := read(); modem != nil {
			s.RSRP, s.RSRQ, s.SINR = modem.RSRP, modem.RSRQ, modem.SINR
		}
		h.mu.Lock()
		h.list = append(h.list[max(0, len(h.list)+1-maxSamples):], s)
		h.mu.Unlock()
	}
}

func (h *signalHistory) samples() []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	samples := append([]sample{}, h.list...)
	for i := range samples {
		samples[i].Age = int(time.Since(samples[i].taken) / time.Second)
	}
	return samples
}
