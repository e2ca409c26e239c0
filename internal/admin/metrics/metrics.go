// Package metrics gives the status report to Prometheus. No label holds an
// identity, an address, a cell or a position: each takes its values from a fixed
// set, but for the version.
package metrics

import (
	"net/http"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

// Handler serves the metrics of the process, and of a report taken at each request.
func Handler(report func() status.Report) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		out := sink{}
		out.report(report())
		w.Header().Set("Content-Type", contentType)
		out.writeTo(w)
	})
}

func gauge(name, help string, labels ...string) metric {
	return metric{"mcpttgw_" + name, "gauge", help, labels}
}

func counter(name, help string) metric {
	return metric{"mcpttgw_" + name + "_total", "counter", help, nil}
}

var (
	buildInfo   = gauge("build_info", "The version that is running.", "version")
	inService   = gauge("in_service", "Whether the gateway carries its LAN's calls.")
	partWorking = gauge("part_working", "Whether a part works, perhaps with a warning.", "part")
	partState   = gauge("part_state", "The state that each part is in.", "code", "level", "part")
	registered  = gauge("registered", "Whether the gateway's own identity is registered.")
	authorised  = gauge("authorised", "Whether the server has authorised the gateway.")

	clients           = gauge("clients", "LAN clients, whether or not they have been heard from.")
	clientsRegistered = gauge("clients_registered", "LAN clients that are registered.")
	clientsMarked     = gauge("clients_marked", "LAN clients that the server was told are behind a gateway.")
	devicesRefused    = gauge("devices_refused", "Entries in the list of refused devices.")
	calls             = gauge("calls", "Calls of LAN clients.", "state")
	callsEmergency    = gauge("calls_emergency", "Emergency calls of LAN clients.")
	floorsTaken       = gauge("calls_floor_taken", "Calls of LAN clients in which someone has the floor.")
	streams           = gauge("media_streams", "Media lines of those calls, by what forwards them.", "by")

	relayed      = counter("requests_relayed", "SIP requests passed on.")
	refused      = counter("requests_refused", "LAN requests that were not admitted.")
	held         = counter("requests_held", "LAN requests that came before the gateway was authorised.")
	malformed    = counter("messages_malformed", "SIP messages that could not be read.")
	overLimit    = counter("over_limit", "Messages and connections past a limit.")
	strangers    = counter("strangers", "Uplink messages and connections that were not from the core.")
	mediaDropped = counter("media_dropped", "Media packets from hosts that no SDP named.")

	roaming = gauge("modem_roaming", "Whether the modem is on a visited network.")
	rsrp    = gauge("modem_rsrp_dbm", "Reference signal received power.")
	rsrq    = gauge("modem_rsrq_db", "Reference signal received quality.")
	sinr    = gauge("modem_sinr_db", "Signal to interference and noise ratio.")

	ownCalls       = gauge("hosted_calls", "Calls of the hosted client.")
	ownPressed     = gauge("hosted_pressed", "Whether its button is held.")
	ownEmergency   = gauge("hosted_emergency", "Whether its user is in an emergency.")
	ownUndelivered = gauge("hosted_emergency_undelivered", "Whether that emergency has yet to reach the server.")
	ownGroups      = gauge("hosted_groups_affiliated", "Groups that it is affiliated to.")

	temperature = gauge("board_temperature_celsius", "Of the hottest thermal zone.")
)

func (out sink) report(r status.Report) {
	out.process(r.Process)
	out.put(buildInfo, 1, r.Version)
	out.flag(inService, r.InService)
	out.flag(registered, r.Identity.Registered)
	out.flag(authorised, r.Identity.Authorised)
	for _, s := range r.Health {
		out.flag(partWorking, s.Level == health.OK || s.Level == health.Warning, string(s.Part))
		out.put(partState, 1, s.Code, string(s.Level), string(s.Part))
	}
	out.relay(r.Relay)
	if m := r.Modem; m != nil {
		out.flag(roaming, m.Roaming)
		out.reading(rsrp, m.RSRP)
		out.reading(rsrq, m.RSRQ)
		out.reading(sinr, m.SINR)
	}
	if p := r.PTT; p != nil {
		out.put(ownCalls, float64(len(p.Calls)))
		out.flag(ownPressed, p.Pressed)
		out.flag(ownEmergency, p.Emergency)
		out.flag(ownUndelivered, status.Undelivered(p.Delivery))
		out.put(ownGroups, count(p.Groups, func(g status.Group) bool { return g.Affiliation == "affiliated" }))
	}
	if r.Board != nil {
		out.reading(temperature, r.Board.Celsius)
	}
}

func (out sink) relay(r status.Relay) {
	out.put(clients, float64(len(r.Clients)))
	out.put(clientsRegistered, count(r.Clients, func(c status.Client) bool { return c.Registered }))
	out.put(clientsMarked, count(r.Clients, func(c status.Client) bool { return c.QoS.Marked }))
	out.put(devicesRefused, float64(len(r.Refused)))
	for _, state := range []string{"early", "confirmed"} {
		out.put(calls, count(r.Calls, func(c status.Call) bool { return c.State == state }), state)
	}
	out.put(callsEmergency, count(r.Calls, func(c status.Call) bool { return c.Emergency }))
	out.put(floorsTaken, count(r.Calls, func(c status.Call) bool { return c.Floor == status.FloorTaken }))
	var all []status.Stream
	for _, c := range r.Calls {
		all = append(all, c.Streams...)
	}
	inKernel := count(all, func(s status.Stream) bool { return s.Kernel })
	out.put(streams, inKernel, "kernel")
	out.put(streams, float64(len(all))-inKernel, "daemon")

	n := r.Counters
	out.put(relayed, float64(n.Relayed))
	out.put(refused, float64(n.Refused))
	out.put(held, float64(n.Held))
	out.put(malformed, float64(n.Malformed))
	out.put(overLimit, float64(n.OverLimit))
	out.put(strangers, float64(n.Strangers))
	out.put(mediaDropped, float64(n.MediaDropped))
}

func (out sink) flag(m metric, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	out.put(m, value, labels...)
}

// reading leaves out what has not been measured: zero would be a strong signal.
func (out sink) reading(m metric, value *float64) {
	if value != nil {
		out.put(m, *value)
	}
}

func count[T any](items []T, match func(T) bool) (n float64) {
	for _, item := range items {
		if match(item) {
			n++
		}
	}
	return n
}
