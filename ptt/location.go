package ptt

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/ptt/internal/location"
)

// A locator tells the server where the client is (13.3). No position may go into
// a notice or the log.
type locator struct {
	c *Client

	receiver location.Receiver
	cell     location.Cell

	// The server's configuration outlasts a loss of coverage, since it may not come again.
	machine  location.Machine
	owner    [2]string // the user and the server that it is for
	reportTo string    // who sent it
	loggedOn bool

	attempt  *attempt // of a report that a trigger has fired
	next     *loop.Timer
	failures int
	refused  bool
	reported time.Time
}

// SetModem takes the latest cell and position. It is nil while there is no modem.
func (c *Client) SetModem(m *status.Modem) {
	l := &c.locator
	m = cmp.Or(m, &status.Modem{})
	switch l.cell = location.NewCell(m.PLMN, "", "", false); m.Technology {
	case "lte", "nr-nsa", "nr": // F.3 has no coding for older cells
		l.cell = location.NewCell(m.PLMN, m.Area, m.Cell, m.Technology == "nr")
	}
	if fix := m.Position; fix != nil {
		l.receiver.Take(&location.Point{Latitude: fix.Latitude, Longitude: fix.Longitude}, fix.Time, time.Now())
	} else {
		l.receiver.Take(nil, "", time.Now())
	}
	l.machine.Move(l.place())
}

func (l *locator) place() location.Position {
	switch cfg := l.c.cfg.PTT.Location; {
	case !cfg.Report:
		return location.Position{}
	case cfg.Fixed != nil:
		return location.Position{Point: new(location.Point(*cfg.Fixed)), Cell: l.cell}
	}
	return location.Position{Point: l.receiver.Point(time.Now()), Cell: l.cell}
}

// renew follows each authorisation and reload.
func (l *locator) renew() {
	l.checkOwner()
	if !l.loggedOn {
		l.loggedOn = true
		l.machine.Happen(location.LogOn)
	}
	l.watch()
}

// checkOwner forgets what was configured for another user, or by another server.
func (l *locator) checkOwner() {
	if owner := [2]string{l.c.cfg.Identity.MCPTTID, l.c.cfg.Core.PSI}; owner != l.owner {
		l.machine, l.owner, l.reportTo = location.Machine{}, owner, ""
	}
}

// reset follows the loss of the registration.
func (l *locator) reset() {
	l.attempt.abandon()
	l.next.Stop()
	l.attempt, l.loggedOn, l.failures = nil, false, 0
}

// watch looks at the triggers each second, which is the unit of all their times.
func (l *locator) watch() {
	c := l.c
	l.next.Stop()
	if l.machine.Triggers() == 0 || !c.cfg.PTT.Location.Report || !c.Authorised() {
		return
	}
	l.machine.Move(l.place())
	if l.attempt == nil && l.machine.Due(time.Now(), c.memory.Emergency) {
		l.sendTriggered()
	}
	l.next = c.opt.Loop.After(time.Second, l.watch)
}

func (l *locator) sendTriggered() {
	report := l.report(l.c.memory.Emergency)
	l.attempt = l.send(report, func(resp sipstack.Response) {
		if l.attempt = nil; passing(resp) {
			l.machine.Lost(report)
			l.next.Stop()
			l.next = l.c.opt.Loop.After(l.c.backOff(&l.failures), l.watch)
		}
	})
}

func (l *locator) report(emergency bool) location.Report {
	l.machine.Move(l.place())
	return l.machine.Report(time.Now(), emergency)
}

// send follows 13.3.4.2. done may be nil.
func (l *locator) send(report location.Report, done func(sipstack.Response)) *attempt {
	c, s, to := l.c, newSeries(), cmp.Or(l.reportTo, l.c.cfg.Core.PSI)
	req := c.newServiceRequest(s, sipmsg.MESSAGE, to)
	req.URI = to
	req.Add("Accept-Contact", acceptMCPTT)
	mimebody.Attach(req, reportPart(report))
	return c.send(s, req, func(resp sipstack.Response) {
		switch {
		case resp.Success():
			l.reported, l.failures = time.Now(), 0
		case !l.refused:
			c.notify("The location report has failed: " + describe(resp) + ".")
		}
		if l.refused = !resp.Success(); done != nil {
			done(resp)
		}
	})
}

func reportPart(report location.Report) mimebody.Part {
	return mimebody.Part{Type: location.ContentType, Content: report.Body()}
}

// called notes a call that the user places or upgrades.
func (l *locator) called(k *call) {
	group, p := k.kind == prearranged || k.kind == chat || k.kind == adhoc, max(k.priority, k.asked)
	switch {
	case group && p == emergency:
		l.machine.Happen(location.EmergencyGroupCall)
	case p == emergency:
		l.machine.Happen(location.EmergencyPrivateCall)
	case p == imminentPeril:
		l.machine.Happen(location.PerilCall)
		l.machine.Happen(location.GroupCall)
	case group:
		l.machine.Happen(location.GroupCall)
	default:
		l.machine.Happen(location.PrivateCall)
	}
}

// locationParts returns what goes with an emergency alert or call (6.2.9.1). That
// has a report even when there is nothing to put in it.
func (c *Client) locationParts(p priority) []mimebody.Part {
	if p != emergency {
		return nil
	}
	return []mimebody.Part{reportPart(c.locator.report(true))}
}

func (c *Client) locationOrders() orders {
	return orders{"call report-location": func(command.Request) error {
		l := &c.locator
		switch source := l.source(); {
		case source == "off":
			return errors.New("location reporting is turned off by ptt.report_location")
		case source == "none":
			return errors.New("the gateway does not know where it is: set modem.gnss and wait for a fix, or set ptt.position")
		case !c.Authorised():
			return errors.New("the gateway is not in service")
		}
		l.refused = false // so that the user hears the outcome
		l.send(l.report(c.memory.Emergency), func(resp sipstack.Response) {
			if resp.Success() {
				c.notify("The location is reported.")
			}
		})
		return nil
	}}
}

// locationMessage takes a configuration (13.3.2) or a request (13.3.3.1).
func (c *Client) locationMessage(tx *sipstack.ServerTx, body content) bool {
	if body.Find(location.ContentType) == nil {
		return false
	}
	l, req := &c.locator, tx.Request
	message, err := location.Parse(body.text(location.ContentType), c.cfg.Limits.XMLDepth)
	l.checkOwner()
	switch {
	case err != nil:
	case message == location.Message{}:
		return false
	case !c.cfg.PTT.Location.Report:
		tx.Reject(req.Refusal(403, "location reporting is turned off"))
		return true
	case message.Configuration != nil:
		err = l.configure(message.Configuration, req)
	}
	if err != nil {
		tx.Reject(req.Refusal(400, err.Error()))
		return true
	}
	tx.Respond(req.Response(200))
	if message.Request != "" {
		report := l.report(c.memory.Emergency)
		report.Request = message.Request
		l.send(report, nil)
	}
	return true
}

func (l *locator) configure(configuration *location.Configuration, req *sipmsg.Message) error {
	l.machine.Move(l.place())
	if err := l.machine.Configure(configuration, time.Now()); err != nil {
		return err
	}
	l.reportTo = ""
	for _, value := range req.List("P-Asserted-Identity") { // of which one may be a tel URI
		if address, err := sipmsg.ParseAddress(value); err == nil && address.URI.IsSIP() && address.URI.Headers == "" {
			l.reportTo = address.URI.String()
		}
	}
	if configuration.Ignored > 0 {
		l.c.notify(fmt.Sprintf("The client cannot follow %d of the server's location triggers.", configuration.Ignored))
	}
	l.watch()
	return nil
}

func (l *locator) source() string {
	switch cfg, place := l.c.cfg.PTT.Location, l.place(); {
	case !cfg.Report:
		return "off"
	case cfg.Fixed != nil:
		return "fixed"
	case place.Point != nil:
		return "gnss"
	case place.Cell.Known():
		return "cell"
	}
	return "none"
}

func (l *locator) status() status.Locating {
	return status.Locating{Location: status.Location{Source: l.source(), Triggers: l.machine.Triggers(), Reported: l.reported}}
}
