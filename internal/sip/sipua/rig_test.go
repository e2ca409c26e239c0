package sipua_test

import (
	"errors"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
)

const (
	user     = "sip:user@example.org"
	server   = "sip:server@example.org"
	password = "the password"

	t1      = 500 * time.Millisecond
	timeout = 64 * t1
)

// A rig is an Agent on a network in memory, with a scripted peer as its proxy. Time
// passes only in sleep.
type rig struct {
	*sipua.Agent
	t       *testing.T
	network *siptest.Network
	peer    *peer.Agent
	scope   *loop.Scope

	endpoint *sipstack.Endpoint
	invited  *sipstack.ServerTx // the latest INVITE outside a dialog
}

func newRig(t *testing.T) *rig {
	t.Helper()
	events := new(loop.Loop)
	r := &rig{t: t, network: siptest.New(), scope: events.NewScope(func() {})}
	r.peer = peer.NewAgent(t, r.network.Host(lab.CoreAddr), netip.AddrPortFrom(lab.CoreAddr, 5060), server, peer.GatewayUplink)
	r.endpoint = sipstack.New(sipstack.Options{
		Loop: events, Log: slog.New(slog.DiscardHandler), Network: r.network, Port: 5060, T1: t1,
		Limits: sipstack.Limits{MessageBytes: 1 << 16}, Handle: r.handle,
	})
	contact, err := sipmsg.ParseAddress("<sip:user@" + peer.GatewayUplink.String() + ">")
	labtest.Must(t, err)
	r.Agent = sipua.New(sipua.Options{
		Core: core{r}, Scope: r.scope, Contact: func() sipmsg.Address { return contact },
		Service: "urn:example", AcceptContact: []string{"*;audio"}, InfoPackage: "news",
		Message: func(tx *sipstack.ServerTx) { tx.Respond(tx.Request.Response(202)) },
	})
	r.Settings = sipua.Settings{
		Identity: user, Server: server, Credentials: sipua.Credentials{Username: "user", Password: password},
		T1: t1, SessionExpires: 30 * time.Minute, BodyParts: 4,
	}
	events.Do(func() { err = r.endpoint.Bind(1, []netip.Addr{lab.GatewayUplink}) })
	t.Cleanup(func() {
		events.Stop(r.endpoint.Close)
		r.endpoint.Wait()
	})
	labtest.Must(t, err)
	return r
}

type core struct{ *rig }

func (c core) Send(m *sipmsg.Message, done func(sipstack.Response)) *sipstack.ClientTx {
	return c.endpoint.Send(m, sipstack.Hop{Transport: sipstack.UDP, Local: lab.GatewayUplink, Remote: c.peer.Addr}, done)
}

func (r *rig) handle(tx *sipstack.ServerTx) {
	r.scope.Run(func() {
		r.Track(tx)
		switch req := tx.Request; {
		case r.HandleInDialog(tx), sipua.RefuseExtensions(tx):
		case r.Merged(req):
			tx.Reject(req.Response(482))
		case req.Method == sipmsg.INVITE && req.ToTag() == "":
			r.invited = tx
		default:
			tx.Reject(req.Response(481))
		}
	})
}

// do runs an event, and returns once all that follows from it has happened.
func (r *rig) do(event func()) {
	r.scope.Do(event)
	synctest.Wait()
}

func (r *rig) sleep(d time.Duration) {
	r.do(func() {}) // which orders what the test has read before the timers' events
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) send(m peer.Message) peer.Message {
	r.t.Helper()
	r.peer.Send(m)
	synctest.Wait()
	return m
}

func (r *rig) reply(code int, req peer.Message, lines ...string) peer.Message {
	r.t.Helper()
	return r.send(r.peer.Reply(code, req).With(lines...))
}

// ask sends a request, which must be answered with code.
func (r *rig) ask(code int, req peer.Message) peer.Message {
	r.t.Helper()
	defer synctest.Wait()
	return r.peer.Ask(code, req)
}

// between takes a request that must not come before earliest, and must have come by latest.
func (r *rig) between(earliest, latest time.Duration, method string) peer.Message {
	r.t.Helper()
	r.sleep(earliest - time.Nanosecond)
	r.peer.TakeNone(method)
	r.sleep(latest - earliest + time.Nanosecond)
	return r.peer.TakeOne(method)
}

// after takes a request that must come after exactly d.
func (r *rig) after(d time.Duration, method string) peer.Message {
	r.t.Helper()
	return r.between(d, d, method)
}

// An outcome keeps the status of each response that it is given.
type outcome []string

func (o *outcome) take(resp sipstack.Response) { *o = append(*o, strconv.Itoa(resp.Status)) }

func (o *outcome) String() string { return strings.Join(*o, " ") }

func sdp(text string) peer.Body { return peer.Body{Type: peer.SDPType, Text: text} }

// unusable is the description that an owner refuses.
const unusable = "unusable"

// An owner is that of a Session. It notes what it is told.
type owner struct {
	*sipua.Session
	events    []string
	takesOver bool // each re-INVITE
}

func (o *owner) note(event string) { o.events = append(o.events, event) }

// told returns what has happened since it was last called.
func (o *owner) told() string {
	defer func() { o.events = nil }()
	return strings.Join(o.events, ", ")
}

// invitation returns one with an offer, whose outcome is noted.
func (o *owner) invitation(offer string) sipua.Invitation {
	return sipua.Invitation{
		Body: func() []mimebody.Part { return []mimebody.Part{sipua.SDP(offer)} },
		Done: func(resp sipstack.Response, _ error) { o.note(strconv.Itoa(resp.Status)) },
	}
}

// callbacks are an owner as its Session sees it.
type callbacks struct{ *owner }

func (callbacks) Offer() string { return "our offer" }

func (callbacks) Answer(_ *sipmsg.Message, offer string) (string, []mimebody.Part, error) {
	switch offer {
	case "":
		return "", nil, nil
	case unusable:
		return "", nil, errors.New("no codec")
	}
	return "our answer", nil, nil
}

func (c callbacks) Accept(answer string) error {
	if answer == unusable {
		return errors.New("no codec")
	}
	c.note("accepted")
	return nil
}

func (c callbacks) Reinvited(tx *sipstack.ServerTx) bool {
	if c.takesOver {
		c.Take(tx, func() { c.note("cancelled") })
	}
	return c.takesOver
}

func (c callbacks) Connected()                 { c.note("connected") }
func (c callbacks) Received(m *sipmsg.Message) { c.note("heard " + m.Method) }
func (c callbacks) Closed()                    { c.note("closed") }
func (c callbacks) Released(*sipmsg.Message)   { c.note("released") }

func (c callbacks) Lost(_ string, peerUnaware bool) {
	if peerUnaware {
		c.note("peerUnaware")
	} else {
		c.note("lost")
	}
}

func (r *rig) newOwner() *owner {
	o := new(owner)
	o.Session = r.NewSession(callbacks{o})
	return o
}

// calling returns a Session whose first INVITE has had no response.
func (r *rig) calling() (*owner, peer.Message) {
	r.t.Helper()
	o := r.newOwner()
	r.do(func() { o.Invite(o.invitation("first")) })
	return o, r.peer.TakeOne("INVITE")
}

// accept gives an INVITE a 200 with an answer.
func (r *rig) accept(invite peer.Message, lines ...string) peer.Message {
	r.t.Helper()
	return r.send(r.peer.Reply(200, invite).With(lines...).WithBody(sdp("their answer")))
}

// outgoing returns a Session that the Agent has set up, and the peer's end of it. lines go in the 200.
func (r *rig) outgoing(lines ...string) (*owner, *peer.Dialog) {
	r.t.Helper()
	o, invite := r.calling()
	dialog := r.peer.Callee(invite, r.accept(invite, lines...))
	r.peer.TakeOne("ACK")
	o.told()
	return o, dialog
}

// ringing returns a Session that has taken the peer's INVITE. offer may be "".
func (r *rig) ringing(offer string, lines ...string) (*owner, peer.Message) {
	r.t.Helper()
	invite, o := r.peer.Request("INVITE", user).Plus("Supported: timer").Plus(lines...), r.newOwner()
	if offer != "" {
		invite = invite.WithBody(sdp(offer))
	}
	r.send(invite)
	r.do(func() { o.Take(r.invited, func() { o.note("cancelled") }) })
	return o, invite
}

// answer has the user answer, and returns the 200, which has had no ACK.
func (r *rig) answer(o *owner, invite peer.Message) peer.Message {
	r.t.Helper()
	var err error
	r.do(func() { err = o.Answer() })
	labtest.Must(r.t, err)
	return r.peer.Expect(200, invite)
}

// incoming returns a Session that the peer has set up, and the peer's end of it. lines go in the INVITE.
func (r *rig) incoming(lines ...string) (*owner, *peer.Dialog) {
	r.t.Helper()
	o, invite := r.ringing("their offer", lines...)
	ok := r.answer(o, invite)
	dialog := r.peer.Caller(ok)
	r.send(dialog.Ack(ok))
	o.told()
	return o, dialog
}
