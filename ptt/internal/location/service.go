package location

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
)

// A Service tells the server where the client is (13.3). No position may go into
// a notice or the log.
type Service struct {
	service.Base
	agent       *ua.Agent
	inEmergency func() bool

	receiver Receiver
	cell     Cell

	// The server's configuration outlasts a loss of coverage, since it may not come again.
	machine  Machine
	owner    [2]string // the user and the server that it is for
	reportTo string    // who sent it
	loggedOn bool

	request  *sipua.Request // of a report that a trigger has fired
	next     *loop.Timer
	failures int
	refused  bool
	reported time.Time
}

// New returns a Service. inEmergency reports the user's emergency state.
func New(agent *ua.Agent, inEmergency func() bool) *Service {
	return &Service{agent: agent, inEmergency: inEmergency}
}

// SetModem takes the latest cell and position. It is nil while there is no modem.
func (s *Service) SetModem(m *status.Modem) {
	m = cmp.Or(m, &status.Modem{})
	switch s.cell = NewCell(m.PLMN, "", "", false); m.Technology {
	case "lte", "nr-nsa", "nr": // F.3 has no coding for older cells
		s.cell = NewCell(m.PLMN, m.Area, m.Cell, m.Technology == "nr")
	}
	if fix := m.Position; fix != nil {
		s.receiver.Take(&Point{Latitude: fix.Latitude, Longitude: fix.Longitude}, fix.Time, time.Now())
	} else {
		s.receiver.Take(nil, "", time.Now())
	}
	s.machine.Move(s.position())
}

func (s *Service) position() Position {
	switch cfg := s.agent.Config.PTT.Location; {
	case !cfg.Report:
		return Position{}
	case cfg.Fixed != nil:
		return Position{Point: new(Point(*cfg.Fixed)), Cell: s.cell}
	}
	return Position{Point: s.receiver.Point(time.Now()), Cell: s.cell}
}

// Reconfigured follows a change of what may be reported.
func (s *Service) Reconfigured(config.PTT) { s.Authorised() }

// Authorised starts to watch the triggers.
func (s *Service) Authorised() {
	s.checkOwner()
	if !s.loggedOn {
		s.loggedOn = true
		s.machine.Signal(LogOn)
	}
	s.watch()
}

// checkOwner forgets what was configured for another user, or by another server.
func (s *Service) checkOwner() {
	if owner := [2]string{s.agent.Config.Identity.MCPTTID, s.agent.Config.Core.PSI}; owner != s.owner {
		s.machine, s.owner, s.reportTo = Machine{}, owner, ""
	}
}

// SignedOff stops reporting.
func (s *Service) SignedOff() {
	s.request.Abandon()
	s.next.Stop()
	s.request, s.loggedOn, s.failures = nil, false, 0
}

// watch looks at the triggers each second, which is the unit of all their times.
func (s *Service) watch() {
	s.next.Stop()
	if s.machine.Triggers() == 0 || !s.agent.Config.PTT.Location.Report || !s.agent.Authorised {
		return
	}
	s.machine.Move(s.position())
	if s.request == nil && s.machine.Due(time.Now(), s.inEmergency()) {
		s.sendTriggered()
	}
	s.next = s.agent.Scope.After(time.Second, s.watch)
}

func (s *Service) sendTriggered() {
	report := s.report(s.inEmergency())
	s.request = s.send(report, func(resp sipstack.Response) {
		if s.request = nil; sipua.Transient(resp) {
			s.machine.Lost(report)
			s.next.Stop()
			s.next = s.agent.Scope.After(s.agent.SIP.BackOff(&s.failures), s.watch)
		}
	})
}

func (s *Service) report(emergency bool) Report {
	s.machine.Move(s.position())
	return s.machine.Report(time.Now(), emergency)
}

// send follows 13.3.4.2. done may be nil.
func (s *Service) send(report Report, done func(sipstack.Response)) *sipua.Request {
	sip, sequence, to := s.agent.SIP, sipua.NewSequence(), cmp.Or(s.reportTo, s.agent.Config.Core.PSI)
	req := sip.NewServiceRequest(sequence, sipmsg.MESSAGE, to)
	req.URI = to
	req.Add("Accept-Contact", ua.AcceptMCPTT)
	mimebody.Attach(req, reportPart(report))
	return sip.Send(sequence, req, func(resp sipstack.Response) {
		switch {
		case resp.Success():
			s.reported, s.failures = time.Now(), 0
		case !s.refused:
			s.agent.Notify("The location report has failed: " + ua.Describe(resp) + ".")
		}
		if s.refused = !resp.Success(); done != nil {
			done(resp)
		}
	})
}

func reportPart(report Report) mimebody.Part {
	return mimebody.Part{Type: ContentType, Content: report.Body()}
}

// Signal notes a signalling event, which may fire a trigger.
func (s *Service) Signal(e Event) { s.machine.Signal(e) }

// EmergencyReport returns what goes with an emergency alert or call (6.2.9.1). That
// has a report even when there is nothing to put in it.
func (s *Service) EmergencyReport() mimebody.Part { return reportPart(s.report(true)) }

// Commands returns the one that reports at once.
func (s *Service) Commands() command.List {
	return command.List{{
		Name: "call report-location", Topic: command.Location, Help: "tell the server where the gateway is", Run: s.reportNow,
	}}
}

func (s *Service) reportNow(command.Request) error {
	switch source := s.source(); {
	case source == "off":
		return errors.New("location reporting is turned off by ptt.report_location")
	case source == "none":
		return errors.New("the gateway does not know where it is: set modem.gnss and wait for a fix, or set ptt.position")
	case !s.agent.Authorised:
		return errors.New("the gateway is not in service")
	}
	s.refused = false // so that the user hears the outcome
	s.send(s.report(s.inEmergency()), func(resp sipstack.Response) {
		if resp.Success() {
			s.agent.Notify("The location is reported.")
		}
	})
	return nil
}

// Message takes a configuration (13.3.2) or a request (13.3.3.1).
func (s *Service) Message(tx *sipstack.ServerTx, body ua.Body) bool {
	if body.Find(ContentType) == nil {
		return false
	}
	req := tx.Request
	message, err := Parse(body.Text(ContentType), s.agent.Config.Limits.XMLDepth)
	s.checkOwner()
	switch {
	case err != nil:
	case message == Message{}:
		return false
	case !s.agent.Config.PTT.Location.Report:
		tx.Reject(req.Refusal(403, "location reporting is turned off"))
		return true
	case message.Configuration != nil:
		err = s.configure(message.Configuration, req)
	}
	if err != nil {
		tx.Reject(req.Refusal(400, err.Error()))
		return true
	}
	tx.Respond(req.Response(200))
	if message.Request != "" {
		report := s.report(s.inEmergency())
		report.Request = message.Request
		s.send(report, nil)
	}
	return true
}

func (s *Service) configure(configuration *Configuration, req *sipmsg.Message) error {
	s.machine.Move(s.position())
	if err := s.machine.Configure(configuration, time.Now()); err != nil {
		return err
	}
	s.reportTo = ""
	for _, value := range req.List("P-Asserted-Identity") { // of which one may be a tel URI
		if address, err := sipmsg.ParseAddress(value); err == nil && address.URI.IsSIP() && address.URI.Headers == "" {
			s.reportTo = address.URI.String()
		}
	}
	if configuration.Ignored > 0 {
		s.agent.Notify(fmt.Sprintf("The client cannot follow %d of the server's location triggers.", configuration.Ignored))
	}
	s.watch()
	return nil
}

func (s *Service) source() string {
	switch cfg, position := s.agent.Config.PTT.Location, s.position(); {
	case !cfg.Report:
		return "off"
	case cfg.Fixed != nil:
		return "fixed"
	case position.Point != nil:
		return "gnss"
	case position.Cell.Known():
		return "cell"
	}
	return "none"
}

// Status says how the client reports, but not what.
func (s *Service) Status(report *status.PTT) {
	report.Location = status.Location{Source: s.source(), Triggers: s.machine.Triggers(), Reported: s.reported}
}
