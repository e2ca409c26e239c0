package location

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Message is what the server has sent. If it is a report, it is empty.
type Message struct {
	Configuration *Configuration
	Request       string // its RequestId
}

// A Configuration is a <Configuration>.
type Configuration struct {
	// Ignored counts the triggers that the client cannot follow, such as those of MBMS.
	Ignored int

	update            bool
	normal, emergency profile
}

// maxID bounds an identifier, which must go back whole.
const maxID = 256

// An element is read in any namespace and order, and in or out of <anyExt>.
type element struct {
	XMLName   xml.Name
	Scope     string    `xml:"ConfigScope,attr"`
	TriggerID string    `xml:"TriggerId,attr"`
	RequestID string    `xml:"RequestId,attr"`
	ProseID   string    `xml:"RequestID,attr"` // as 13.3.4.2 spells it
	Text      string    `xml:",chardata"`
	Children  []element `xml:",any"`
}

// F.3.2 begins some names with a digit, which XML does not allow.
var badName = regexp.MustCompile(`(</?(?:\w+:)?)5G`)

// Parse reads a body whose elements nest at most depth deep.
func Parse(body string, depth int) (Message, error) {
	body = badName.ReplaceAllString(strings.ToValidUTF8(body, "?"), "${1}_5G")
	decoder := xml.NewDecoder(strings.NewReader(body))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var root element
	if decoder.Decode(&root) != nil || root.XMLName.Local != "location-info" {
		return Message{}, errors.New("the location body is not a well-formed location-info")
	}
	if root.depth() > depth {
		return Message{}, fmt.Errorf("the location body nests more than %d deep", depth)
	}
	if request := root.child("Request"); request != nil {
		id := cmp.Or(request.RequestID, request.ProseID)
		if id == "" || len(id) > maxID {
			return Message{}, fmt.Errorf("the location request needs a RequestId of 1 to %d bytes", maxID)
		}
		return Message{Request: id}, nil
	}
	e := root.child("Configuration")
	if e == nil {
		return Message{}, nil
	}
	var r reader
	c := &Configuration{
		update:    strings.EqualFold(e.Scope, "Update"),
		normal:    profile{r.content(e.child("NonEmergencyLocationInformation")), r.triggers(e.child("TriggeringCriteria"))},
		emergency: profile{r.content(e.child("EmergencyLocationInformation")), r.triggers(e.child("EmergencyTriggeringCriteria"))},
	}
	if c.Ignored = r.ignored; r.err != nil {
		return Message{}, r.err
	}
	return Message{Configuration: c}, nil
}

func (e *element) depth() (deepest int) {
	for _, child := range e.Children {
		deepest = max(deepest, child.depth())
	}
	return deepest + 1
}

// all returns the children of a name. A nil element has none.
func (e *element) all(name string) (found []*element) {
	if e == nil {
		return nil
	}
	for i := range e.Children {
		switch child := &e.Children[i]; child.XMLName.Local {
		case name:
			found = append(found, child)
		case "anyExt":
			found = append(found, child.all(name)...)
		}
	}
	return found
}

func (e *element) child(name string) *element { return cmp.Or(e.all(name)...) }

// A reader keeps the first error that it meets.
type reader struct {
	err     error
	ignored int
}

func (r *reader) fail(fault string) {
	r.err = cmp.Or(r.err, errors.New("the location configuration "+fault))
}

// number reads an element, which a message calls name.
func (r *reader) number(e *element, name string, least, most int) int {
	if e != nil {
		if n, err := strconv.Atoi(strings.TrimSpace(e.Text)); err == nil && least <= n && n <= most {
			return n
		}
	}
	r.fail(fmt.Sprintf("needs a %s from %d to %d", name, least, most))
	return least
}

func (r *reader) field(e *element, name string, most int) int {
	return r.number(e.child(name), name, 0, most)
}

func (r *reader) content(e *element) *content {
	if e == nil {
		return nil
	}
	c := &content{
		cell:  e.child("ServingEcgi") != nil || e.child("ServingNcgi") != nil,
		point: e.child("GeographicalCoordinate") != nil, interval: time.Second,
	}
	if e.child("minimumIntervalLength") != nil {
		c.interval *= time.Duration(max(r.field(e, "minimumIntervalLength", math.MaxInt32), 1))
	}
	return c
}

var events = []Event{
	LogOn, GroupCall, PrivateCall, PerilCall, AliasActivation, AliasDeactivation, EmergencyGroupCall, EmergencyPrivateCall, Alert, configured,
}

// cellParts are by the words that the names of their triggers have.
var cellParts = map[string]func(Position) string{
	"Cell":           func(p Position) string { return p.Cell.id },
	"NRCell":         func(p Position) string { return p.Cell.id },
	"Plmn":           func(p Position) string { return p.Cell.plmn },
	"TrackingArea":   func(p Position) string { return p.Cell.area },
	"5GTrackingArea": func(p Position) string { return p.Cell.area },
}

// criteria returns the elements below e that are triggers.
func (e *element) criteria() (found []*element) {
	for i := range e.Children {
		if child := &e.Children[i]; child.TriggerID != "" {
			found = append(found, child)
		} else {
			found = append(found, child.criteria()...)
		}
	}
	return found
}

func (r *reader) triggers(criteria *element) (triggers []trigger) {
	if criteria == nil {
		return nil
	}
	var areas []area
	var anyArea string
	for _, e := range criteria.criteria() {
		name, t := e.XMLName.Local, trigger{id: e.TriggerID}
		if len(t.id) > maxID {
			r.fail(fmt.Sprintf("has a TriggerId of more than %d bytes", maxID))
		}
		subject := strings.TrimSuffix(strings.TrimPrefix(name, "Any"), "Change")
		if rest, enters := strings.CutPrefix(name, "EnterSpecific"); enters {
			subject, t.to = rest, inside
		} else if rest, exits := strings.CutPrefix(name, "ExitSpecific"); exits {
			subject, t.to = rest, outside
		}
		switch {
		case slices.Contains(events, Event(name)):
			t.event = Event(name)
		case name == "PeriodicReport":
			t.period = time.Duration(r.number(e, name, 1, math.MaxInt32)) * time.Second
		case name == "TravelledDistance":
			t.metres = float64(r.number(e, name, 1, math.MaxInt32))
		case name == "AnyAreaChange":
			if anyArea = t.id; e.child("GeographicalArea") != nil {
				areas = append(areas, r.area(e.child("GeographicalArea")))
			}
			continue
		case subject == "Area" && t.to != "":
			areas = append(areas, r.area(e.child("GeographicalArea")))
			t.read = areas[len(areas)-1].side
		case cellParts[subject] != nil && t.to != "":
			t.read = sideOf(cellParts[subject], e.Text)
		case cellParts[subject] != nil:
			t.read = cellParts[subject]
		default:
			r.ignored++
			continue
		}
		triggers = append(triggers, t)
	}
	for _, a := range areas {
		if anyArea != "" {
			triggers = append(triggers, trigger{id: anyArea, read: a.side})
		}
	}
	return triggers
}

// sideOf tells whether the client is in one cell, tracking area or network.
func sideOf(part func(Position) string, name string) func(Position) string {
	if name = strings.ToUpper(strings.TrimSpace(name)); len(name) == 4 {
		name = "00" + name // a 5G tracking area may be short
	}
	return func(p Position) string {
		switch part(p) {
		case "":
			return ""
		case name:
			return inside
		}
		return outside
	}
}

func (r *reader) area(e *element) (a area) {
	if arc := e.child("EllipsoidArcArea"); arc != nil {
		a.corners = sector(r.point(arc.child("Center")),
			r.field(arc, "Radius", math.MaxUint16), r.field(arc, "OffsetAngle", 179), r.field(arc, "IncludedAngle", 179))
	} else {
		for _, corner := range e.child("PolygonArea").all("Corner") {
			a.corners = append(a.corners, r.point(corner))
		}
		if len(a.corners) < 3 || len(a.corners) > 15 {
			r.fail("has an area that is neither an arc nor a polygon of 3 to 15 corners")
		}
	}
	if e.child("InnerBorderWidth") != nil {
		a.inner = float64(r.field(e, "InnerBorderWidth", 127))
	}
	if e.child("OuterBorderWidth") != nil {
		a.outer = float64(r.field(e, "OuterBorderWidth", 127))
	}
	return a
}

func (r *reader) point(e *element) Point {
	coordinate := func(name string) int {
		// Peers leave out the wrappers around values.
		return r.number(cmp.Or(e.child(name).child("threebytes"), e.child(name)), name, 0, longitudeSteps-1)
	}
	return decodePoint(coordinate("latitude"), coordinate("longitude"))
}
