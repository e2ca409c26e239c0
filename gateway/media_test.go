package gateway_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestEachMediaLineIsAnchoredOnOneEvenPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Connect()

		for i, inside := range c.Caller.Told {
			outside := c.Callee.Told[i]
			labtest.Equal(t, "the address on the LAN", inside.Addr.Addr(), lab.GatewayLAN)
			labtest.Equal(t, "the address on the uplink", outside.Addr.Addr(), lab.GatewayUplink)
			port := inside.Addr.Port()
			labtest.Equal(t, "the port on the uplink", outside.Addr.Port(), port)
			labtest.Equal(t, "the RTCP port", outside.RTCP.Port(), port+1)
			if port%2 != 0 || !relaytest.IsMediaPort(port) {
				t.Errorf("%s has port %d, want an even one of media.ports", inside.Media, port)
			}
		}
		anchored := c.Caller.Media.Describe(strings.NewReplacer(
			"192.168.77.10", "198.51.100.2",
			portOf(c.Caller.Media.RTP.Addr), portOf(c.Callee.Audio().Addr),
			portOf(c.Caller.Media.Floor.Addr), portOf(c.Callee.Floor().Addr),
		).Replace(c.Caller.Media.SDP().Text))
		labtest.Equal(t, "the offer at the core", c.Offered.Part(peer.SDPType), anchored.Text)
	})
}

func TestFailedReinviteChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.EachDirection(func(c *relaytest.Call) {
			c.Connect()
			for _, by := range []*relaytest.End{c.Caller, c.Callee} {
				other := c.Other(by)
				sent := by.Dialog.Request("INVITE").WithBody(r.NewMedia(by.Agent).SDP())
				refusal := c.Pass(other, other.Reply(488, by.Pass(other.Agent, sent)))
				by.Send(sent.Ack(refusal))
				c.TalkInKernel()
			}
		})
	})
}

func TestSecondEarlyAnswerKeepsTheAdvertisedPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		advertised := c.Callee.Audio()

		for _, device := range []string{"announcement", "server"} {
			c.Callee.Media = r.NewMedia(r.Core)
			c.Respond(r.Core.Fork(device, 183, c.Offered).WithBody(c.Callee.Media.SDP()))
			c.Talk()
		}
		c.Callee.Media = r.NewMedia(r.Core)
		c.Accept(r.Core.Fork("winner", 200, c.Offered).WithBody(c.Callee.Media.SDP()))
		c.TalkInKernel()
		labtest.Equal(t, "the port on the LAN", c.Caller.Audio().Addr.Port(), advertised.Addr.Port())

		c.HangUp(c.Caller)
		r.ExpectNothingLeft()
	})
}

func TestClientThatNamesAnImpossibleAddressGetsItsMediaAllTheSame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		for name, named := range map[string]netip.Addr{
			"the gateway's on the LAN":    lab.GatewayLAN,
			"the gateway's on the uplink": lab.GatewayUplink,
			"one beyond the LAN":          lab.CoreAddr,
			"a device that is no client":  relaytest.UnlistedLAN,
		} {
			r.Step(name, func(*relaytest.T) {
				c := r.Outgoing(r.Alice)
				sdp := c.Caller.Media.SDP()
				sdp.Text = strings.ReplaceAll(sdp.Text, labtest.AliceAddr.String(), named.String())
				c.Invite = c.Invite.WithBody(sdp)
				c.Connect().TalkInKernel()
			})
		}
	})
}

func TestGatewayForwardsMediaUntilTheKernelTakesItsFlows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		r.kernel.RefuseFlows(errors.New("the table is full"))
		c := r.Outgoing(r.Alice).Connect()
		c.Talk()
		if voice := r.Status().Calls[0].Streams[0]; voice.Kernel || voice.PacketsUp != 1 || voice.PacketsDown != 1 {
			t.Errorf("the voice is %+v, want one packet each way, and none in the kernel", voice)
		}

		r.kernel.RefuseFlows(nil)
		time.Sleep(r.cfg.Media.KeepAlive)
		c.TalkInKernel()
		for _, line := range []string{"The kernel refuses media flows", "The kernel takes media flows again"} {
			labtest.Equal(t, "how often the log says "+line, strings.Count(r.log(), line), 1)
		}
	})
}

func TestOnlyTheNewestMediaOfAnUnknownHostWaitsForItsAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t)
		c := r.Outgoing(r.Alice).Ring()
		c.Callee.Media = r.NewMedia(r.otherCore())
		send := func(payload string) { c.Callee.Media.RTP.Send(c.Callee.Audio().Addr, payload) }
		c.Callee.Media.Floor.Send(c.Callee.Floor().Addr, "too old")
		time.Sleep(3 * time.Second)
		for i := range 30 {
			send(fmt.Sprint("frame ", i))
		}
		labtest.Equal(t, "the number dropped before the answer", r.Status().Counters.MediaDropped, 5)

		c.Accept(c.Reply(200))
		for i := 5; i < 30; i++ {
			c.Caller.Media.RTP.Expect(c.Caller.Audio().Addr, fmt.Sprint("frame ", i))
		}
		labtest.Equal(t, "the number dropped in all", r.Status().Counters.MediaDropped, 6)
		c.TalkInKernel()
	})
}
