package location

import "math"

const (
	radian          = math.Pi / 180
	metresPerDegree = 6371000 * radian
)

// from returns how many metres p is east and north of origin. The Earth is taken
// as flat, which it nearly is over the tens of kilometres that triggers span.
func (p Point) from(origin Point) (east, north float64) {
	return math.Remainder(p.Longitude-origin.Longitude, 360) * metresPerDegree * math.Cos(origin.Latitude*radian),
		(p.Latitude - origin.Latitude) * metresPerDegree
}

func (p Point) moved(metres, bearing float64) Point {
	east, north := math.Sincos(bearing * radian)
	return Point{p.Latitude + metres*north/metresPerDegree, p.Longitude + metres*east/metresPerDegree/math.Cos(p.Latitude*radian)}
}

// An area is a polygon, with a band on each side of its edge in which nothing
// counts as having changed (F.3.3).
type area struct {
	corners      []Point
	inner, outer float64 // metres
}

// sector returns the corners of an ellipsoid arc. Its numbers are coded as in
// TS 23.032 6.6 and 6.7: in steps of 5 m, and of 2 degrees.
func sector(centre Point, radius, offset, included int) []Point {
	var corners []Point
	if included < 179 {
		corners = append(corners, centre)
	}
	for step := range included + 2 {
		corners = append(corners, centre.moved(float64(5*radius), float64(2*(offset+step))))
	}
	return corners
}

// side is inside, outside, or "" with no fix or in a band.
func (a area) side(position Position) string {
	if position.Point == nil {
		return ""
	}
	px, py := position.Point.from(a.corners[0])
	within, nearest := false, math.Inf(1)
	for i, corner := range a.corners {
		x, y := corner.from(a.corners[0])
		nextX, nextY := a.corners[(i+1)%len(a.corners)].from(a.corners[0])
		dx, dy := nextX-x, nextY-y
		if (y > py) != (nextY > py) && px < x+(py-y)*dx/dy {
			within = !within
		}
		along := 0.0
		if dx != 0 || dy != 0 {
			along = min(max(((px-x)*dx+(py-y)*dy)/(dx*dx+dy*dy), 0), 1)
		}
		nearest = min(nearest, math.Hypot(px-x-along*dx, py-y-along*dy))
	}
	switch {
	case within && nearest >= a.inner:
		return inside
	case !within && nearest >= a.outer:
		return outside
	}
	return ""
}
