package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"mcpttgw/internal/admin/control"
	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

var statusCommand = subcommand{name: "status", args: "[--json]", help: "show health, uplink, clients and calls", run: showStatus}

func showStatus(ctx context.Context, inv invocation) error {
	runDir, err := config.RunDir(inv.config)
	if err != nil {
		return err
	}
	report, err := control.Status(ctx, runDir)
	if err != nil {
		return err
	}
	if inv.json {
		out := json.NewEncoder(os.Stdout)
		out.SetIndent("", "  ")
		return out.Encode(report)
	}
	if err := printStatus(os.Stdout, report); err != nil {
		return err
	}
	if code := (password.Keeper{RunDir: runDir}).Code(); code != "" {
		fmt.Printf("\nThe web page has no password yet. Its set-up code is %s.\n", code)
	}
	return nil
}

func printStatus(w io.Writer, r status.Report) error {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	t.row("mcpttgw " + r.Version + " is " + choose(r.InService, "in service.", "NOT in service.") +
		choose(r.InService && !health.Ready(r.Health), " Its own client is NOT ready.", ""))
	t.row()
	for _, s := range r.Health {
		t.row("  "+string(s.Part), string(s.Level), s.Text)
		if s.Remedy != "" {
			t.row("", "", s.Remedy)
		}
	}
	printModem(t, r.Modem)
	u := r.Uplink
	t.section("UPLINK", "ADDRESS", "MODE", "PROXY", "ACCESS")
	t.row(cmp.Or(u.Interface, "-"), cmp.Or(u.Address, "-"), u.Mode, cmp.Or(u.Proxy, "-"), u.Access)

	t.section("CLIENT", "ADDRESS", "REGISTERED AS", "QOS")
	for _, c := range r.Clients {
		t.row(c.Name, cmp.Or(c.Address, "-"), cmp.Or(strings.Join(c.Identities, ", "), "-"), choose(c.QoS.Marked, "marked", c.QoS.Text))
	}
	t.relayNews(r.Relay)
	if len(r.Refused) > 0 {
		t.section("REFUSED", "MAC", "IDENTITY", "WHY", "TIMES")
	}
	for _, d := range r.Refused {
		t.row(d.Address, cmp.Or(d.MAC, "-"), d.Identity, strings.ReplaceAll(d.Code, "_", " "), fmt.Sprint(d.Count))
	}
	if len(r.Calls) > 0 {
		t.section("CALL OF", "WITH", "STATE", "FLOOR", "PACKETS UP/DOWN")
	}
	for _, c := range r.Calls {
		t.row(c.Client, c.Peer, c.Direction+", "+c.State+choose(c.Emergency, ", EMERGENCY", ""),
			cmp.Or(c.Floor, "-")+choose(c.Talker != "", " by "+c.Talker, ""), describeStreams(c.Streams))
	}
	if r.PTT != nil {
		t.hostedClient(*r.PTT)
	}
	n := r.Counters
	t.row()
	t.row(fmt.Sprintf("Requests: %d relayed, %d refused, %d held, %d malformed, %d over a limit, %d from strangers. Media: %d dropped.",
		n.Relayed, n.Refused, n.Held, n.Malformed, n.OverLimit, n.Strangers, n.MediaDropped))
	return t.w.Flush()
}

// relayNews has what the clients cannot do, and their emergencies that have no call.
func (t table) relayNews(r status.Relay) {
	for _, c := range r.Clients {
		if u := c.Unsupported; u != nil {
			t.section(c.Name + ": " + u.Text + " " + u.Remedy)
		}
	}
	for _, e := range r.Emergencies {
		t.section("EMERGENCY " + choose(e.Alert, "ALERT", "CALL") + " from " + cmp.Or(e.User, e.Client) + " on " + e.Peer + deliveries[e.Delivery] + ".")
	}
}

func describeStreams(streams []status.Stream) string {
	var texts []string
	for _, s := range streams {
		texts = append(texts, fmt.Sprintf("%s %d/%d", s.Media, s.PacketsUp, s.PacketsDown))
	}
	return strings.Join(texts, ", ")
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// A table aligns columns. Its cells may hold text from the network, which must
// not be able to command the terminal.
type table struct{ w *tabwriter.Writer }

func (t table) section(headings ...string) {
	t.row()
	t.row(headings...)
}

func (t table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = strings.Map(func(r rune) rune {
			if !unicode.IsPrint(r) {
				return unicode.ReplacementChar
			}
			return r
		}, cell)
	}
	_, _ = fmt.Fprintln(t.w, strings.Join(cells, "\t")) // Flush reports it
}
