// Package lanservice serves the LAN with DHCP and DNS, by running dnsmasq.
package lanservice

import (
	"context"
	"errors"
	"log/slog"
	"os/exec"
	"slices"
	"time"

	"mcpttgw/internal/report/health"
)

const (
	// The pause before dnsmasq is started again doubles from the first to the
	// longest. A run that outlasts the longest sets it back to the first.
	firstPause   = 250 * time.Millisecond
	longestPause = 30 * time.Second

	// reviewEvery is how soon a change to the machine's name servers is noticed.
	reviewEvery = 5 * time.Second
)

// Options are what Run needs.
type Options struct {
	Log    *slog.Logger
	Health *health.Model
	Plans  <-chan Plan
}

// A service keeps dnsmasq in step with the latest plan.
type service struct {
	Options

	plan  Plan
	args  []string // of the running process, or the one to come; nil if none is to run
	index int      // of the interface that it serves
	files files    // as written

	process        *process
	started, ended <-chan struct{} // the process's, until they have been seen
	since          time.Time
	pause          time.Duration
	retry          <-chan time.Time
}

// Run follows the plans until ctx ends, and then stops dnsmasq. Calls do not
// depend on it, so whatever goes wrong is only a warning in the health model.
func Run(ctx context.Context, o Options) error {
	s := &service{Options: o}
	defer s.stop()
	review := time.NewTicker(reviewEvery)
	defer review.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case s.plan = <-o.Plans:
			s.follow()
		case <-review.C:
			s.refresh()
		case <-s.retry:
			s.start()
		case <-s.started:
			s.started = nil
			s.Health.Report(health.LANService.Working("Serving " + s.offers() + " on " + s.plan.LAN.Name + "."))
			s.refresh()
		case <-s.ended:
			s.failed(s.process.err)
		}
	}
}

func (s *service) offers() string {
	switch {
	case !s.plan.dhcp():
		return "DNS"
	case !s.plan.Config.LAN.DNS:
		return "DHCP"
	}
	return "DHCP and DNS"
}

func (s *service) follow() {
	if !s.runnable() {
		s.stop()
		s.args = nil
		return
	}
	if args := s.plan.arguments(); !slices.Equal(args, s.args) || s.plan.LAN.Index != s.index {
		s.stop()
		s.args, s.index, s.pause = args, s.plan.LAN.Index, 0
		s.start()
	}
	s.refresh()
}

// runnable reports whether dnsmasq is to run, and if not, says why in the health model.
func (s *service) runnable() bool {
	if !s.plan.wanted() {
		s.Health.Remove(health.LANService)
		return false
	}
	switch _, found := s.plan.subnet(); {
	case len(s.plan.LAN.Prefixes) == 0:
		s.Health.Report(health.LANService.Pending("Waiting for the LAN's address."))
	case s.plan.dhcp() && !found:
		s.Health.Report(health.LANService.Impaired("dhcp_range_off_lan",
			"The range of lan.dhcp is in no subnet of "+s.plan.LAN.Name+".", "Correct lan.dhcp, or set lan.address."))
	default:
		return true
	}
	return false
}

func (s *service) start() {
	s.retry, s.since, s.files = nil, time.Now(), s.plan.files()
	user, err := prepare(s.plan.dir())
	if err == nil {
		err = s.files.write(s.plan.dir())
	}
	if err == nil {
		s.process, err = start(s.Log, s.args, user)
	}
	if err != nil {
		s.failed(err)
		return
	}
	s.started, s.ended = s.process.started, s.process.ended
}

// refresh passes on new fixed leases and name servers, with no gap in the service
// wherever dnsmasq allows that.
func (s *service) refresh() {
	if s.process == nil || s.started != nil {
		return
	}
	files := s.plan.files()
	if files == s.files {
		return
	}
	if files.needRestartAfter(s.files) {
		s.stop()
		s.start()
		return
	}
	if err := files.write(s.plan.dir()); err != nil {
		s.failed(err)
		return
	}
	s.files = files
	s.process.reload()
}

func (s *service) failed(err error) {
	s.stop()
	if time.Since(s.since) > longestPause {
		s.pause = 0
	}
	s.pause = min(max(2*s.pause, firstPause), longestPause)
	s.retry = time.After(s.pause)

	lacking := "The LAN has no " + s.offers()
	if errors.Is(err, exec.ErrNotFound) {
		s.Health.Report(health.LANService.Impaired("dnsmasq_missing", lacking+": dnsmasq is not installed.",
			"Install dnsmasq (dnsmasq-base on Debian), or remove lan.dhcp and lan.dns."))
		return
	}
	s.Health.Report(health.LANService.Impaired("dnsmasq_failed", lacking+", since dnsmasq failed: "+err.Error()+".",
		"Stop any other DHCP or DNS server on "+s.plan.LAN.Name+`. With log_level = "debug" the log has all that dnsmasq says.`))
}

func (s *service) stop() {
	if s.process != nil {
		s.process.stop()
	}
	s.process, s.started, s.ended, s.retry = nil, nil, nil, nil
}
