package hostedtest

import (
	"strings"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

// Alerted takes the client's alert, or its cancelling (12.1.1.1, 12.1.1.2).
func (r *Rig) Alerted(group, raised string, more ...string) peer.Message {
	r.t.Helper()
	m := r.Server.AwaitRequest("MESSAGE")
	labtest.Equal(r.t, "the Request-URI", m.URI(), labtest.PSI)
	r.HasHeaders(m, "P-Preferred-Service: "+ICSI, "Accept-Contact: *;"+ICSITag+";require;explicit")
	r.HasInfo(m, append(append([]string{"mcptt-request-uri=" + group, "alert-ind=" + raised}, more...), ClientID)...)
	report := strings.Contains(m.Part("application/vnd.3gpp.mcptt-location-info+xml"), `<Report ReportType="Emergency">`)
	labtest.Equal(r.t, "the location report", report, raised == "true")
	return m
}

// AwaitAlert waits for the user's alert to be in a state.
func (r *Rig) AwaitAlert(state string) status.PTT {
	r.t.Helper()
	return r.Await("the alert to be "+state, func(p status.PTT) bool { return p.Alert == state })
}

// Tell sends the client a MESSAGE with NAME=VALUE pairs, which it must take.
func (r *Rig) Tell(elements ...string) {
	r.t.Helper()
	r.Server.Ask(200, r.Request("MESSAGE").WithBody(Info(elements...)))
}
