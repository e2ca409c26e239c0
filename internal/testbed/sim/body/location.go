package body

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"math"
	"strconv"
)

// LocationType is the media type of a Location.
const LocationType = "application/vnd.3gpp.mcptt-location-info+xml"

// Location is a location-info document (TS 24.379 F.3). One of its fields is set.
type Location struct {
	Configuration *Reporting
	RequestID     string
	Report        *Report
}

// Reporting asks for the cell and the coordinate, in an emergency or not.
type Reporting struct {
	MinInterval  int // seconds between reports
	Period       int // seconds; 0 for no periodic reports
	Distance     int // metres travelled; 0 for no such reports
	OnCellChange bool
	OnReceipt    bool // of this configuration
}

// The IDs that a Reporting gives its triggers.
const (
	PeriodTrigger   = "period"
	DistanceTrigger = "distance"
	CellTrigger     = "cell"
	ReceiptTrigger  = "receipt"
)

// A Report says where a client is.
type Report struct {
	ID        string // of the request that it answers, if any
	Triggers  []string
	Emergency bool
	Cell      string // the serving cell's ECGI or NCGI
	Point     *Point
}

// A Point is in degrees north and east.
type Point struct{ Latitude, Longitude float64 }

// Part returns the document.
func (l Location) Part() Part {
	content := `<Request RequestId="` + escape(l.RequestID) + `"/>`
	switch {
	case l.Configuration != nil:
		content = l.Configuration.markup()
	case l.Report != nil:
		content = l.Report.markup()
	}
	return Part{LocationType, []byte(xml.Header + `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + "</location-info>")}
}

func (r Reporting) markup() string {
	trigger := func(on bool, name, id, value string) string {
		if !on {
			return ""
		}
		return fmt.Sprintf(`<%s TriggerId="%s">%s</%[1]s>`, name, id, value)
	}
	wanted := "<ServingEcgi/><GeographicalCoordinate/>" + within("minimumIntervalLength", strconv.Itoa(r.MinInterval))
	return `<Configuration ConfigScope="Full">` +
		within("NonEmergencyLocationInformation", wanted) + within("EmergencyLocationInformation", wanted) +
		"<TriggeringCriteria>" +
		within("CellChange", trigger(r.OnCellChange, "AnyCellChange", CellTrigger, "")) +
		trigger(r.Period > 0, "PeriodicReport", PeriodTrigger, strconv.Itoa(r.Period)) +
		trigger(r.Distance > 0, "TravelledDistance", DistanceTrigger, strconv.Itoa(r.Distance)) +
		within("McpttSignallingEvent", trigger(r.OnReceipt, "LocationConfigurationReceived", ReceiptTrigger, "")) +
		"</TriggeringCriteria></Configuration>"
}

// TS 23.032 6.1 gives each coordinate 24 bits: a latitude as sign and magnitude,
// and a longitude in two's complement.
const (
	signBit       = 1 << 23
	latitudeStep  = 90.0 / signBit
	longitudeStep = 180.0 / signBit
)

func (r Report) markup() string {
	attributes := ` ReportType="NonEmergency"`
	if r.Emergency {
		attributes = ` ReportType="Emergency"`
	}
	if r.ID != "" {
		attributes += ` ReportID="` + escape(r.ID) + `"`
	}
	current := within("CurrentServingEcgi", within("Ecgi", escape(r.Cell)))
	if p := r.Point; p != nil {
		latitude := min(int(math.Abs(p.Latitude)/latitudeStep), signBit-1)
		if p.Latitude < 0 {
			latitude |= signBit
		}
		longitude := int(math.Floor(p.Longitude/longitudeStep)) & (2*signBit - 1)
		current += fmt.Sprintf("<CurrentCoordinate><longitude><threebytes>%d</threebytes></longitude>"+
			"<latitude><threebytes>%d</threebytes></latitude></CurrentCoordinate>", longitude, latitude)
	}
	return "<Report" + attributes + ">" + each("TriggerId", r.Triggers) + "<CurrentLocation>" + current + "</CurrentLocation></Report>"
}

// Location reads the body's location-info document.
func (p Parts) Location() (Location, error) {
	root, err := decodeTree(p, LocationType, "location-info")
	if err != nil {
		return Location{}, err
	}
	l := Location{RequestID: root.child("Request").attribute("RequestId")}
	if found := root.all("Configuration"); found != nil {
		l.Configuration = readReporting(found[0])
	}
	if found := root.all("Report"); found != nil {
		l.Report, err = readReport(found[0])
	}
	return l, err
}

func readReporting(e element) *Reporting {
	number := func(e element) int {
		n, _ := strconv.Atoi(e.value()) // 0 is "never"
		return n
	}
	criteria := e.child("TriggeringCriteria")
	return &Reporting{
		MinInterval:  number(e.child("NonEmergencyLocationInformation").child("minimumIntervalLength")),
		Period:       number(criteria.child("PeriodicReport")),
		Distance:     number(criteria.child("TravelledDistance")),
		OnCellChange: criteria.child("CellChange").all("AnyCellChange") != nil,
		OnReceipt:    criteria.child("McpttSignallingEvent").all("LocationConfigurationReceived") != nil,
	}
}

func readReport(e element) (*Report, error) {
	current := e.child("CurrentLocation")
	nr := current.child("anyExt").child("CurrentServingNcgi")
	r := &Report{
		ID:       cmp.Or(e.attribute("ReportID"), e.attribute("ReportId")), // the standard has both
		Triggers: e.values("TriggerId"), Emergency: e.attribute("ReportType") == "Emergency",
		Cell: cmp.Or(current.child("CurrentServingEcgi").child("Ecgi").value(), nr.child("anyExt").child("Ncgi").value(), nr.child("Ncgi").value()),
	}
	if current.all("CurrentCoordinate") == nil {
		return r, nil
	}
	var coded [2]int
	for i, name := range []string{"latitude", "longitude"} {
		text := current.child("CurrentCoordinate").child(name).child("threebytes").value()
		n, err := strconv.ParseUint(text, 10, 24)
		if err != nil {
			return nil, fmt.Errorf("reading %s: the %s %q is not a number of three bytes", LocationType, name, text)
		}
		coded[i] = int(n)
	}
	r.Point = &Point{float64(coded[0]&^signBit) * latitudeStep, float64(coded[1]-2*(coded[1]&signBit)) * longitudeStep}
	if coded[0]&signBit != 0 {
		r.Point.Latitude = -r.Point.Latitude
	}
	return r, nil
}
