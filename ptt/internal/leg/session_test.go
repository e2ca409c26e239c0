package leg_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/leg"
	"mcpttgw/ptt/internal/ua"
	"mcpttgw/ptt/internal/ua/uatest"
)

type rig struct {
	*uatest.Rig
	leg  leg.Leg
	call uatest.Call
}

// newRig returns a rig with an unused on-demand Leg, which takes any INVITE.
func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t)}
	r.Unclaimed = func(tx *sipstack.ServerTx, _ ua.Body) { r.leg.Take(tx) }
	r.Do(func() {
		var err error
		r.leg, err = leg.OnDemand(r.Agent, r.NewEngine())(&r.call)
		labtest.Must(t, err)
	})
	return r
}

func (r *rig) invite(inv leg.Invitation) peer.Message {
	r.Do(func() { r.leg.Invite(inv) })
	return r.Server.TakeOne("INVITE")
}

// up sets the Leg up, and returns the server's end of it.
func (r *rig) up() *peer.Dialog {
	invite := r.invite(leg.Invitation{})
	return r.Server.Callee(invite, r.Send(r.Server.Reply(200, invite).WithBody(uatest.SDP())))
}

// hasPorts reports whether the client has a socket besides that for SIP.
func (r *rig) hasPorts() bool {
	return slices.ContainsFunc(r.Network.Open(), func(a netip.AddrPort) bool { return a.Addr() == lab.GatewayUplink && a != peer.GatewayUplink })
}

func TestOnlyTheInvitationThatAsksForTheFloorDoesSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		first := r.invite(leg.Invitation{ImplicitFloorRequest: true, ResourceList: true, Peers: []string{uatest.Ann}})
		labtest.Contains(t, "the first INVITE", first.Body, "mc_implicit_request", `<entry uri="`+uatest.Ann+`"/>`)
		r.Send(r.Server.Reply(200, first).WithBody(uatest.SDP()))
		labtest.Equal(t, "the next asking for the floor", strings.Contains(r.invite(leg.Invitation{}).Body, "mc_implicit_request"), false)
	})
}

func TestOfferHasTheTermsOfWhenItIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		first := r.invite(leg.Invitation{})
		r.Do(func() {
			r.leg.Invite(leg.Invitation{})
			r.leg.Terms().Hold = true
		})
		r.Send(r.Server.Reply(200, first).WithBody(uatest.SDP()))
		labtest.Contains(t, "the offer", r.Server.TakeOne("INVITE").Body, "a=sendonly")
	})
}

func TestOfferWithNoFloorControlIsTakenOnlyForFullDuplex(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		offer := uatest.SDP()
		offer.Text, _, _ = strings.Cut(offer.Text, "m=application")
		for fullDuplex, code := range map[bool]int{false: 488, true: 200} {
			r := newRig(t)
			invite := r.Send(r.Request("INVITE", offer))
			r.Do(func() {
				r.leg.Terms().NoFloor = fullDuplex
				labtest.Equal(t, "the success of Answer", r.leg.Answer() == nil, fullDuplex)
			})
			r.Server.Expect(code, invite)
			labtest.Equal(t, "having ports", r.hasPorts(), fullDuplex)
		}
	})
}

func TestAnswerToAnAnnouncedTransferNamesTheDialog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		invite := r.Send(r.Request("INVITE", peer.Multipart(uatest.SDP(), uatest.Info(mcpttinfo.Params{leg.TransferAnnounced: mcpttinfo.True}))))
		r.Do(func() { labtest.Must(t, r.leg.Answer()) })
		ok := r.Server.Expect(200, invite)
		r.Says(ok, mcpttinfo.Params{leg.ReplacesValue: invite.CallID() + ";from-tag=" + invite.Tag("From") + ";to-tag=" + ok.Tag("To")})
	})
}

func TestHangingUpOnARingingCallDeclinesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		invite := r.Send(r.Request("INVITE", uatest.SDP()))
		r.Do(r.leg.HangUp)
		labtest.Contains(t, "the warning", r.Server.Expect(480, invite).Header("Warning"), leg.Declined)
		labtest.Equal(t, "having ports", r.hasPorts(), false)
	})
}

func TestCancelledCallIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Ask(200, r.Send(r.Request("INVITE", uatest.SDP())).Cancel())
		labtest.Equal(t, "what the call is told", r.call.Told(), "lost: "+leg.Cancelled)
		labtest.Equal(t, "having ports", r.hasPorts(), false)
	})
}

func TestCallHearsTheServerUntilItIsReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		dialog := r.up()
		r.Ask(200, dialog.Request("INFO").WithBody(uatest.Info(mcpttinfo.Params{mcpttinfo.CallingUser: uatest.Ann})))
		r.Ask(200, dialog.Request("BYE"))
		labtest.Equal(t, "what the call is told", r.call.Told(), "heard "+uatest.Ann+", released")
		labtest.Equal(t, "having ports", r.hasPorts(), false)
	})
}

func TestMediaThatIsHandedOverOutlivesItsFirstSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.up()
		var next *leg.Session
		r.Do(func() {
			if first, ok := r.leg.(*leg.Session); ok {
				next = first.HandOver(new(uatest.Call))
			}
			r.leg.HangUp()
		})
		labtest.Equal(t, "having ports", r.hasPorts(), true)
		r.Do(next.Close)
		labtest.Equal(t, "having ports after the second", r.hasPorts(), false)
	})
}

func TestAddressIsLostWithItsInterfaceToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		labtest.Equal(t, "being lost at first", r.leg.AddressLost(), false)
		r.Uplink.Index++
		labtest.Equal(t, "being lost on another interface", r.leg.AddressLost(), true)
		r.Uplink.Index, r.Uplink.Prefixes = r.Uplink.Index-1, nil
		labtest.Equal(t, "being lost with no address", r.leg.AddressLost(), true)
	})
}

func TestNoLegIsOpenedWhenNoPortIsFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t, `media.ports = "20000-20003"`)
		open := leg.OnDemand(r.Agent, r.NewEngine())
		r.Do(func() {
			_, err := open(new(uatest.Call))
			labtest.Must(t, err)
			if second, err := open(new(uatest.Call)); second != nil || err == nil {
				t.Errorf("the second call gets %v and %v", second, err)
			}
		})
	})
}
