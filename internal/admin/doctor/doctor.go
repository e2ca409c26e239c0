// Package doctor finds out why a machine cannot be the gateway that its
// configuration describes, and says what to do. It changes nothing.
//
// The ports and devices that a running daemon has open cannot be tested beside it,
// so for those the daemon's own health report is used.
package doctor

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"mcpttgw/board"
	"mcpttgw/internal/config"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/modem"
)

// A Verdict is how a check came out.
type Verdict string

// The verdicts. Only Fail keeps the gateway from working as configured.
const (
	Pass Verdict = "ok"
	Skip Verdict = "skip"
	Warn Verdict = "warn"
	Fail Verdict = "FAIL"
)

// A Finding is the outcome of one check. Warn and Fail have a Remedy.
type Finding struct {
	Check        topic
	Verdict      Verdict
	Text, Remedy string
}

// A topic is what a check is about.
type topic string

func (t topic) pass(text string) Finding         { return Finding{t, Pass, text, ""} }
func (t topic) skip(text string) Finding         { return Finding{t, Skip, text, ""} }
func (t topic) warn(text, remedy string) Finding { return Finding{t, Warn, text, remedy} }
func (t topic) fail(text, remedy string) Finding { return Finding{t, Fail, text, remedy} }

// told turns a part's state into a Finding.
func (t topic) told(s health.State) Finding {
	switch s.Level {
	case health.OK:
		return t.pass(s.Text)
	case health.Waiting:
		return t.skip(s.Text)
	case health.Warning:
		return t.warn(s.Text+" ("+s.Code+")", s.Remedy)
	default:
		return t.fail(s.Text+" ("+s.Code+")", s.Remedy)
	}
}

// Findings are in the order in which to fix them.
type Findings []Finding

// Options say what there is to examine.
type Options struct {
	ConfigPath string
	Config     *config.Config // nil if the file has faults

	Running bool           // a daemon holds run_dir
	Status  *status.Report // its answer, if it gave one
}

// Examine runs every check. With a core that does not answer, that takes 10×T1.
func Examine(ctx context.Context, opt Options) Findings {
	cfg := opt.Config
	found := Findings{checkConfiguration(opt), checkDaemon(opt), checkPrivileges(opt), checkIptables()}
	if cfg == nil {
		found = append(found, checkKernel(ctx, &config.Config{})...)
		return append(found, checkClock(&config.Config{}), topic("others").skip("They need a valid configuration."))
	}
	found = append(found, checkKernel(ctx, cfg)...)
	found = append(found, checkFolder("state_dir", cfg.StateDir), checkFolder("run_dir", cfg.RunDir), checkClock(cfg), checkDnsmasq(cfg))
	if opt.Status != nil {
		found = append(found, askDaemon(cfg, opt.Status)...)
	} else {
		found = append(found, tryParts(ctx, opt)...)
	}
	states := board.Check(cfg)
	for _, s := range states {
		found = append(found, needed(topic("gpio").told(s)))
	}
	if len(states) == 0 {
		found = append(found, topic("gpio").skip("No button or LED is configured."))
	}
	return found
}

// needed makes a failure of what the daemon only warns of, since calls go on without it.
func needed(f Finding) Finding {
	if f.Verdict == Warn {
		f.Verdict = Fail
	}
	return f
}

func askDaemon(cfg *config.Config, r *status.Report) (found Findings) {
	for _, s := range r.Health {
		switch f := topic(s.Part).told(s); s.Part {
		case health.Kernel:
			found = append(found, topic("rules").told(s))
		case health.Configuration:
			if s.Level != health.OK && cfg.SetUp {
				found = append(found, f)
			}
		case health.Audio:
			found = append(found, needed(sound.told(s)))
		case health.LANService:
			found = append(found, needed(f))
		case health.Core:
			found = append(found, coreFindings(cfg.Core.Proxies, s)...)
		default:
			found = append(found, f)
		}
	}
	return found
}

func tryParts(ctx context.Context, opt Options) Findings {
	cfg := opt.Config
	lan, lanFinding := checkLAN(cfg)
	found := Findings{lanFinding}
	uplink, states := modem.Inspect(ctx, cfg)
	for _, s := range states {
		if s.Level == health.Waiting {
			s.Text = "Not ready. The daemon sees to that when it runs."
		}
		found = append(found, topic(s.Part).told(s))
	}
	found = append(found, checkCore(ctx, cfg, uplink)...)
	if opt.Running {
		return append(found, ports.skip("The daemon holds them."), sound.skip("The daemon holds the card."))
	}
	return slices.Concat(found, checkPorts(ctx, cfg, lan, uplink.Link), checkSound(ctx, cfg))
}

// Failures counts the checks that failed.
func (found Findings) Failures() (n int) {
	for _, f := range found {
		if f.Verdict == Fail {
			n++
		}
	}
	return n
}

// Write prints a table. Text from the network cannot command the terminal.
func (found Findings) Write(w io.Writer) error {
	printable := func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, f := range found {
		fmt.Fprintf(table, "%s\t%s\t%s\n", f.Verdict, f.Check, strings.Map(printable, f.Text))
		if f.Remedy != "" {
			fmt.Fprintf(table, "\t\tMend: %s\n", strings.Map(printable, f.Remedy))
		}
	}
	return table.Flush()
}
