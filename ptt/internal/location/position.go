// Package location tells the server where the client is (TS 24.379 13.3). Its Machine
// decides when, and has no clock and no socket; its Service sends the reports. No
// error of its quotes a body of F.3, since errors are logged.
package location

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

// A Position is what is known of where the client is.
type Position struct {
	Point *Point // nil without a current fix
	Cell  Cell
}

// A Point is in degrees north and east.
type Point struct{ Latitude, Longitude float64 }

// The steps of TS 23.032 6.1. Latitude is a sign and 23 bits, and longitude 24
// bits of two's complement.
const (
	latitudeSteps  = 1 << 23 // to 90 degrees
	longitudeSteps = 1 << 24 // to 360 degrees
)

func (p Point) encode() (latitude, longitude int) {
	latitude = min(int(math.Abs(p.Latitude)*latitudeSteps/90), latitudeSteps-1)
	if p.Latitude < 0 {
		latitude += latitudeSteps
	}
	return latitude, int(math.Floor(p.Longitude*longitudeSteps/360)) & (longitudeSteps - 1)
}

func decodePoint(latitude, longitude int) Point {
	p := Point{float64(latitude%latitudeSteps) * 90 / latitudeSteps, math.Remainder(float64(longitude)*360/longitudeSteps, 360)}
	if latitude >= latitudeSteps {
		p.Latitude = -p.Latitude
	}
	return p
}

// A Cell is the serving cell, spelt as F.3.2 does. What is not known is empty.
type Cell struct {
	plmn, area, id string
	nr             bool
}

var plmnPattern = regexp.MustCompile(`^[0-9]{5,6}$`)

// NewCell takes MCC and MNC, and the tracking area and the cell in hex.
func NewCell(plmn, area, id string, nr bool) Cell {
	if !plmnPattern.MatchString(plmn) {
		return Cell{}
	}
	// The schema has three digits for every MNC.
	c := Cell{plmn: fmt.Sprintf("%s%03s", plmn[:3], plmn[3:]), nr: nr}
	areaBits, idBits := 16, 28
	if nr {
		areaBits, idBits = 24, 36
	}
	tac, areaErr := strconv.ParseUint(area, 16, areaBits)
	number, idErr := strconv.ParseUint(id, 16, idBits)
	if areaErr != nil || idErr != nil { // a leftover from another technology, or none
		return c
	}
	c.id, c.area = fmt.Sprintf("%s%0*b", c.plmn, idBits, number), fmt.Sprintf("%s%016b", c.plmn, tac)
	if nr {
		c.area = fmt.Sprintf("%06X", tac)
	}
	return c
}

// Known reports whether a report can name the cell.
func (c Cell) Known() bool { return c.id != "" }

// maxAge is how long a fix is current. The modem gives one every few seconds.
const maxAge = 30 * time.Second

// A Receiver tells a current fix from the last one, which a modem goes on giving
// in a tunnel. A fix has only a time of day, and our clock may not be set. So it
// counts once that time agrees with the clock, or has been seen to move.
type Receiver struct {
	point Point
	stamp string
	until time.Time
}

// Take notes the modem's fix, or nil, with its UTC as hhmmss.
func (r *Receiver) Take(p *Point, stamp string, now time.Time) {
	clock, err := time.Parse("150405", stamp) // which also takes a fraction
	switch {
	case p == nil, err != nil, !(math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180):
		*r = Receiver{}
	case r.stamp == "":
		const day = 24 * time.Hour
		ofDay := func(t time.Time) time.Duration { return t.Sub(t.Truncate(day)) }
		age := ofDay(now) - ofDay(clock)
		*r = Receiver{*p, stamp, now.Add(maxAge - (age - age.Round(day)).Abs())}
	case r.stamp != stamp:
		*r = Receiver{*p, stamp, now.Add(maxAge)}
	}
}

// Point returns the fix if it is current, or else nil.
func (r *Receiver) Point(now time.Time) *Point {
	if !now.Before(r.until) {
		return nil
	}
	return new(r.point)
}
