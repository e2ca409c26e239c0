package preestablished_test

import (
	"net/netip"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/preestablished"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
	"mcpttgw/ptt/internal/ua/uatest"
)

const (
	configured = "ptt.pre_established = true"
	sessionURI = "sip:pre-established@" + labtest.Domain
)

// A rig is also the Service's Calls, which take one call.
type rig struct {
	*uatest.Rig
	t       *testing.T
	service *preestablished.Service

	call uatest.Call
	leg  leg.Leg
	busy bool

	dialog  *peer.Dialog // the server's end of the session
	control *peer.Socket
	client  netip.AddrPort // where the client takes call control
}

// newRig returns a rig whose first INVITE has been sent.
func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t, configured), t: t, call: uatest.Call{Kind: leg.Prearranged, Peer: uatest.Fire}}
	r.control = peer.NewSocket(t, r.Server.Sockets(), netip.AddrPortFrom(lab.CoreAddr, 4002))
	r.service = preestablished.New(r.Agent, r.NewEngine(), r)
	r.Services = service.List{r.service}
	r.Unclaimed = func(tx *sipstack.ServerTx, body ua.Body) {
		if !r.service.Notified(tx, body) {
			tx.Reject(tx.Request.Response(481))
		}
	}
	r.Authorise()
	return r
}

// newSession returns a rig whose session is up.
func newSession(t *testing.T) *rig {
	t.Helper()
	r := newRig(t)
	r.accept(r.Server.TakeOne("INVITE"))
	return r
}

func (r *rig) accept(invite peer.Message) {
	r.t.Helper()
	r.dialog = r.Server.Callee(invite, r.Send(r.Server.Reply(200, invite).With("Contact: <"+sessionURI+">").WithBody(uatest.SDP())))
	streams, err := peer.Streams(invite.Part(peer.SDPType))
	labtest.Must(r.t, err)
	r.client = streams[1].Addr
}

func (r *rig) Invited(tx *sipstack.ServerTx, _ ua.Body, open leg.Opener) {
	r.leg, _ = open(&r.call)
	r.leg.Take(tx)
}

func (r *rig) Connected(kind leg.Kind, party, _ string, open leg.Opener) bool {
	if !r.busy {
		r.call.Kind, r.call.Peer = kind, party
		r.leg, _ = open(&r.call)
	}
	return !r.busy
}

// refer asks for the call, and returns its REFER.
func (r *rig) refer() peer.Message {
	r.t.Helper()
	r.Do(func() {
		r.leg = r.service.Leg(&r.call)
		r.leg.Invite(leg.Invitation{Peers: []string{r.call.Peer}, Parts: []mimebody.Part{ua.InfoPart(nil)}, Done: r.call.Done})
	})
	return r.Server.TakeOne("REFER")
}

// ring has the server bring a call by re-INVITE.
func (r *rig) ring(offer peer.Body) peer.Message {
	return r.Send(r.dialog.Request("INVITE").WithBody(peer.Multipart(offer, uatest.Info(uatest.GroupCall(uatest.Fire)))))
}

// tell sends a message of call control, which must be acknowledged with a reason.
func (r *rig) tell(want floor.ReasonCode, kind floor.Type, fields ...floor.Field) {
	r.t.Helper()
	datagram, err := floor.Message{Type: kind, WantAck: true, Fields: fields}.Marshal()
	labtest.Must(r.t, err)
	r.control.Drain()
	r.control.Send(r.client, string(datagram))
	synctest.Wait()
	messages, err := floor.Parse(hostedtest.NextDatagram(r.control, "an Acknowledgement"))
	labtest.Must(r.t, err)
	if got, given := floor.Get[floor.ReasonCode](messages[0]); !given || got != want {
		r.t.Errorf("%s %v is answered with %+v, want the reason %v", kind, fields, messages[0], want)
	}
}

func groupCall(name string) floor.SessionIdentity {
	return floor.SessionIdentity{Kind: floor.SessionPrearranged, URI: "sip:" + name + "@example.org"}
}
