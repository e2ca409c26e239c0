package location

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func configuration(scope, content string) string {
	return `<l:location-info xmlns:l="urn:3gpp:ns:mcpttLocationInfo:1.0"><l:Configuration ConfigScope="` + scope + `">` +
		content + `</l:Configuration></l:location-info>`
}

func criteria(triggers string) string {
	return `<TriggeringCriteria>` + triggers + `</TriggeringCriteria>`
}

func coded(name string, p Point) string {
	latitude, longitude := p.encode()
	return fmt.Sprintf(`<%s><longitude><threebytes>%d</threebytes></longitude><latitude>%d</latitude></%[1]s>`, name, longitude, latitude)
}

func configure(t *testing.T, m *Machine, scope, content string, now time.Time) {
	t.Helper()
	message, err := Parse(configuration(scope, content), 32)
	if err == nil {
		err = m.Configure(message.Configuration, now)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Each step of a script takes a second, and after it the machine is asked. A
// step's "=" gives the triggers that must then be reported; with none, no report is due.
func TestTriggers(t *testing.T) {
	const (
		cellB    = "001001" + "0000000000000000000000001011"
		nrCellB  = "001001" + "000000000000000000000000000000001011"
		anyCell  = `<CellChange><AnyCellChange TriggerId="any"/></CellChange>`
		every3   = `<PeriodicReport TriggerId="p">3</PeriodicReport>`
		atLeast3 = `<NonEmergencyLocationInformation><minimumIntervalLength>3</minimumIntervalLength></NonEmergencyLocationInformation>`
	)
	// A square of about 1,112 m a side, across the equator and the date line.
	square := `<PolygonArea>` + coded("Corner", Point{-0.005, 179.995}) + coded("Corner", Point{0.005, 179.995}) +
		coded("Corner", Point{0.005, -179.995}) + coded("Corner", Point{-0.005, -179.995}) + `</PolygonArea>`
	bands := `<anyExt><InnerBorderWidth>100</InnerBorderWidth><OuterBorderWidth>100</OuterBorderWidth></anyExt>`
	arc := func(offset, included int) string { // of 1,000 m
		return fmt.Sprintf(`<EllipsoidArcArea>%s<Radius>200</Radius><OffsetAngle>%d</OffsetAngle><IncludedAngle>%d</IncludedAngle></EllipsoidArcArea>`,
			coded("Center", Point{60, 10}), offset, included)
	}
	areas := func(more, area string) string {
		return criteria(`<GeographicalAreaChange>` + more + `<EnterSpecificArea TriggerId="in"><GeographicalArea>` + area +
			`</GeographicalArea></EnterSpecificArea><ExitSpecificArea TriggerId="out"><GeographicalArea>` + area +
			`</GeographicalArea></ExitSpecificArea></GeographicalAreaChange>`)
	}
	for _, c := range []struct{ name, configuration, script string }{
		{"any cell", criteria(anyCell), "lte:00101,1,A lte:00101,1,A lte:00101,1,B=any wait lte:,, lte:00101,1,B nr:00101,1,B=any"},
		{"one cell", criteria(`<CellChange><EnterSpecificCell TriggerId="in">` + cellB + `</EnterSpecificCell>` +
			`<ExitSpecificCell TriggerId="out">` + cellB + `</ExitSpecificCell></CellChange>`),
			"lte:00101,1,B lte:00101,1,A=out lte:00101,1,C lte:00101,1,B=in lte:,, lte:00101,1,B"},
		{"entering again", criteria(`<CellChange><anyExt><EnterSpecificNRCell TriggerId="in">` + nrCellB + `</EnterSpecificNRCell></anyExt></CellChange>`),
			"nr:00101,1,A nr:00101,1,B=in nr:00101,1,A lte:00101,1,B nr:00101,1,B=in"},
		{"tracking areas", criteria(`<TrackingAreaChange><AnyTrackingAreaChange TriggerId="any"/></TrackingAreaChange><anyExt><5GTrackingAreaChange>` +
			`<EnterSpecific5GTrackingArea TriggerId="in">00a2</EnterSpecific5GTrackingArea></5GTrackingAreaChange></anyExt>`),
			"lte:00101,1,A lte:00101,1,B lte:00101,A2,B=any nr:00101,A2,B=any,in"},
		{"networks", criteria(`<PlmnChange><ExitSpecificPlmn TriggerId="out">001001</ExitSpecificPlmn></PlmnChange>`),
			"lte:00101,1,A lte:310410,1,A=out lte:26201,1,A"},
		{"period", criteria(every3), "wait wait wait=p wait asked wait wait wait=p"},
		{"distance", criteria(`<TravelledDistance TriggerId="d">100</TravelledDistance>`),
			"wait at:60,10 at:60,10.0017 at:60,10.0019=d at:60.0008,10.0019 nofix at:60.001,10.0019=d"},
		{"the interval delays", atLeast3 + criteria(anyCell), "lte:00101,1,A lte:00101,1,B wait=any lte:00101,1,C wait wait=any"},
		{"what is no longer true is dropped", atLeast3 + criteria(anyCell), "lte:00101,1,A lte:00101,1,B lte:00101,1,A wait"},
		{"a lost report", criteria(anyCell), "lte:00101,1,A lte:00101,1,B=any lost=any wait"},
		{"events", criteria(`<McpttSignallingEvent><GroupCallNonEmergency TriggerId="g"/><LocationConfigurationReceived TriggerId="c"/>` +
			`<anyExt><FunctionalAliasActivation TriggerId="a"/></anyExt></McpttSignallingEvent>`),
			"wait=c do:PrivateCallNonEmergency do:GroupCallNonEmergency=g do:FunctionalAliasActivation=a wait"},
		{"an emergency's own triggers", criteria(every3) +
			`<anyExt><EmergencyTriggeringCriteria><PeriodicReport TriggerId="e">1</PeriodicReport></EmergencyTriggeringCriteria></anyExt>`,
			"wait emergency=e wait=e emergency wait wait=p"},
		{"an emergency with none", criteria(every3), "emergency wait wait=p"},
		{"polygon", areas(`<AnyAreaChange TriggerId="any"/>`, square), "at:0,179 at:0,179.996=in,any at:0,-179.996 nofix at:0.006,180=out,any"},
		{"bands", areas("", square+bands), "at:1,180 at:0.0045,180 at:0.004,180=in at:0.0055,180 at:0.004,180 at:0.006,180=out"},
		{"the sector from east to south", areas("", arc(45, 44)), "at:60.002,10.005 at:59.998,10.005=in at:59.998,9.995=out at:59.99,10.001"},
		{"circle", areas("", arc(0, 179)), "at:60.0091,10 at:60.0089,10=in at:60,9.99 at:60,9.98=out"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var (
				m         Machine
				position  Position
				last      Report
				emergency bool
			)
			now := noon
			configure(t, &m, "Full", c.configuration, now)
			for i, step := range strings.Fields(c.script) {
				now = now.Add(time.Second)
				action, want, _ := strings.Cut(step, "=")
				verb, argument, _ := strings.Cut(action, ":")
				switch args := strings.Split(argument, ","); verb {
				case "lte", "nr":
					position.Cell = NewCell(args[0], args[1], args[2], verb == "nr")
				case "at":
					latitude, _ := strconv.ParseFloat(args[0], 64)
					longitude, _ := strconv.ParseFloat(args[1], 64)
					position.Point = &Point{latitude, longitude}
				case "nofix":
					position.Point = nil
				case "do":
					m.Signal(Event(argument))
				case "asked":
					m.Report(now, emergency)
				case "lost":
					m.Lost(last)
				case "emergency":
					emergency = !emergency
				}
				m.Move(position)
				due, got := m.Due(now, emergency), ""
				if due {
					last = m.Report(now, emergency)
					got = strings.Join(last.Triggers, ",")
				}
				if got != want || due != (want != "") {
					t.Fatalf("step %d, %s: due is %t, with %q", i+1, step, due, got)
				}
			}
		})
	}
}

func TestAnUpdateAddsAndAFullConfigurationReplaces(t *testing.T) {
	var m Machine
	m.Signal(LogOn)
	m.Signal(GroupCall)
	m.Move(Position{&Point{1, 2}, NewCell("00101", "1", "A", false)})
	configure(t, &m, "Full", `<NonEmergencyLocationInformation><ServingEcgi/></NonEmergencyLocationInformation>`+
		criteria(`<PeriodicReport TriggerId="p">100</PeriodicReport><InitialLogOn TriggerId="on"/><GroupCallNonEmergency TriggerId="g"/>`), noon)
	configure(t, &m, "Update", criteria(`<PeriodicReport TriggerId="p">1</PeriodicReport>`), noon)
	if r := m.Report(noon.Add(time.Second), false); fmt.Sprint(r.Triggers) != "[on p]" || r.Point != nil || !r.Cell.Known() || m.Triggers() != 3 {
		t.Errorf("with %d triggers, the report is %+v", m.Triggers(), r)
	}
	if m.Report(noon, true).Point == nil {
		t.Error("an emergency that the server has said nothing of has no coordinates")
	}
	message, _ := Parse(configuration("Update", criteria(strings.Repeat(`<InitialLogOn TriggerId="x"/>`, maxTriggers))), 32)
	if err := m.Configure(message.Configuration, noon); err == nil || m.Triggers() != 3 {
		t.Errorf("too many triggers give %v, and leave %d", err, m.Triggers())
	}
	if configure(t, &m, "Full", criteria(`<AnyMbmsSaChange TriggerId="m"/>`), noon); m.Triggers() != 0 {
		t.Errorf("%d triggers are left", m.Triggers())
	}
}

func TestCoordinatesAreCodedAsInTS23032(t *testing.T) {
	for _, c := range []struct {
		Point

		latitude, longitude int
	}{
		{Point{0, 0}, 0, 0},
		{Point{45, 90}, 0x400000, 0x400000},
		{Point{-45, -90}, 0xC00000, 0xC00000},
		{Point{-22.5, -45}, 0xA00000, 0xE00000},
		{Point{90, 180}, 0x7FFFFF, 0x800000},
		{Point{-90, -180}, 0xFFFFFF, 0x800000},
		{Point{-0.000001, -0.000001}, 0x800000, 0xFFFFFF},
	} {
		latitude, longitude := c.encode()
		if off := math.Hypot(decodePoint(latitude, longitude).from(c.Point)); latitude != c.latitude || longitude != c.longitude || off > 3 {
			t.Errorf("%v is %06X %06X, which is %.1f m off", c.Point, latitude, longitude, off)
		}
	}
}

func TestOnlyACurrentFixCounts(t *testing.T) {
	here, midnight := &Point{1, 2}, noon.Add(12*time.Hour)
	for _, c := range []struct {
		name    string
		clock   time.Time
		point   *Point
		stamps  string // a second apart
		later   time.Duration
		current bool
	}{
		{"fresh", noon, here, "115958.00", 0, true},
		{"fresh across midnight", midnight, here, "235958", 0, true},
		{"old when first seen", noon, here, "115900 115900", 0, false},
		{"nearly old when first seen", noon, here, "115940", 15 * time.Second, false},
		{"moving, with no clock", time.Unix(0, 0), here, "115900 115905", 0, true},
		{"standing still", noon, here, "120000 120001" + strings.Repeat(" 120001", 30), 0, false},
		{"heard of no more", noon, here, "120000", maxAge, false},
		{"with no time", noon, here, "120000 never", 0, false},
		{"none", noon, nil, "120000", 0, false},
		{"off the Earth", noon, &Point{-1000, math.NaN()}, "120000", 0, false},
	} {
		var r Receiver
		now := c.clock
		for stamp := range strings.FieldsSeq(c.stamps) {
			r.Take(c.point, stamp, now)
			now = now.Add(time.Second)
		}
		if got := r.Point(now.Add(c.later)); (got != nil) != c.current {
			t.Errorf("%s: the fix is %v", c.name, got)
		}
	}
}

var badBodies = map[string]string{
	`<location-info><Request`:                   "well-formed",
	`<presence/>`:                               "well-formed",
	`<location-info><Request/></location-info>`: "RequestId",

	configuration("Full", strings.Repeat("<a>", 40)+strings.Repeat("</a>", 40)):                     "32 deep",
	configuration("Full", criteria(`<PeriodicReport TriggerId="p">0</PeriodicReport>`)):             "PeriodicReport from 1",
	configuration("Full", criteria(`<TravelledDistance TriggerId="p">far</TravelledDistance>`)):     "TravelledDistance from 1",
	configuration("Full", criteria(`<EnterSpecificArea TriggerId="p"/>`)):                           "3 to 15 corners",
	configuration("Full", criteria(`<InitialLogOn TriggerId="`+strings.Repeat("x", maxID+1)+`"/>`)): "TriggerId",
	configuration("Full", criteria(`<ExitSpecificArea TriggerId="p"><GeographicalArea><EllipsoidArcArea/>`+
		`</GeographicalArea></ExitSpecificArea>`)): "latitude",
}

func TestBadBodiesAreNamed(t *testing.T) {
	for body, want := range badBodies {
		if _, err := Parse(body, 32); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s gives %v, want %q", body, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for body := range badBodies {
		f.Add(body)
	}
	f.Add(configuration("Update", criteria(`<TravelledDistance TriggerId="&lt;">1</TravelledDistance>`)))
	f.Fuzz(func(t *testing.T, body string) {
		var m Machine
		if message, _ := Parse(body, 32); message.Configuration == nil || m.Configure(message.Configuration, noon) != nil {
			return
		}
		m.Move(Position{Point: &Point{1, 2}})
		m.Move(Position{Point: &Point{2, 2}})
		if _, err := Parse(m.Report(noon.Add(time.Hour), false).Body(), 32); err != nil {
			t.Error(err)
		}
	})
}
