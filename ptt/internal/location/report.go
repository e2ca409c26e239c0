package location

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// ContentType is the media type of F.3.
const ContentType = "application/vnd.3gpp.mcptt-location-info+xml"

// A Report is a <Report>.
type Report struct {
	Position

	Emergency bool
	Request   string // the RequestId that it answers, if any
	Triggers  []string
}

// Body returns the document. With nothing known, its <CurrentLocation> is empty.
func (r Report) Body() string {
	var b strings.Builder
	b.WriteString(xml.Header + `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report`)
	if r.Request != "" {
		b.WriteString(` ReportID="` + escape(r.Request) + `"`)
	}
	if r.Emergency {
		b.WriteString(` ReportType="Emergency">`)
	} else {
		b.WriteString(` ReportType="NonEmergency">`)
	}
	for _, id := range r.Triggers {
		b.WriteString(`<TriggerId>` + escape(id) + `</TriggerId>`)
	}
	b.WriteString(`<CurrentLocation>`)
	if r.Cell.Known() && !r.Cell.nr {
		b.WriteString(`<CurrentServingEcgi type="Normal"><Ecgi>` + r.Cell.id + `</Ecgi></CurrentServingEcgi>`)
	}
	if r.Point != nil {
		latitude, longitude := r.Point.encode()
		fmt.Fprintf(&b, `<CurrentCoordinate><longitude type="Normal"><threebytes>%d</threebytes></longitude>`+
			`<latitude type="Normal"><threebytes>%d</threebytes></latitude></CurrentCoordinate>`, longitude, latitude)
	}
	if r.Cell.Known() && r.Cell.nr {
		b.WriteString(`<anyExt><CurrentServingNcgi type="Normal"><anyExt><Ncgi>` + r.Cell.id + `</Ncgi></anyExt></CurrentServingNcgi></anyExt>`)
	}
	b.WriteString(`</CurrentLocation></Report></location-info>`)
	return b.String()
}

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder never fails
	return b.String()
}
