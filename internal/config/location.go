package config

import (
	"math"
	"strconv"

	"github.com/pelletier/go-toml/v2/unstable"
)

// Location is the part of [ptt] that is about location reports.
type Location struct {
	Report bool
	Fixed  *Position // in place of the modem's, if not nil
}

// A Position is in degrees north and east (WGS 84).
type Position struct{ Latitude, Longitude float64 }

func readLocation(t *table, l *Location) {
	optional(t, &l.Report, "report_location", true, boolean, page, bundle, live)
	optional(t, &l.Fixed, "position", nil, position, live)
}

func position(n *node) (*Position, error) {
	const form = "write degrees north and east, without quotes, as in [48.8584, 2.2945]; south and west are negative"
	var degrees []float64
	for _, item := range n.items {
		if value, err := strconv.ParseFloat(item.text, 64); err == nil && item.kind != unstable.String && !math.IsNaN(value) {
			degrees = append(degrees, value)
		}
	}
	switch {
	case len(n.items) != 2 || len(degrees) != 2:
		return nil, remedy("is not a latitude and a longitude", form)
	case math.Abs(degrees[0]) > 90 || math.Abs(degrees[1]) > 180:
		return nil, remedy("is not on Earth", form)
	}
	return &Position{degrees[0], degrees[1]}, nil
}
