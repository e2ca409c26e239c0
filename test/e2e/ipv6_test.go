package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestCallsCrossEachPairOfFamiliesAndNoLANAddressLeaves(t *testing.T) {
	t.Parallel()
	for _, sides := range [][2]family{{ipv6, ipv6}, {ipv4, ipv6}, {ipv6, ipv4}} {
		lan, uplink := sides[0], sides[1]
		t.Run(lan.name+" client on an "+uplink.name+" uplink", func(t *testing.T) {
			r := prepareWith(t, lan, uplink)
			capture := r.Capture(r.Lab.Core, lab.HostInterface)
			r.serve()
			labtest.Equal(t, "the uplink's address", r.gateway.Status().Uplink.Address, uplink.gatewayUplink.String())
			labtest.Contains(t, "the PUBLISH", r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo)).Body, relaytest.UsageElement)

			for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
				r.EachDirection(func(c *relaytest.Call) {
					c.Connect().Talk()
					c.Callee.Media = r.NewMedia(c.Callee.Agent)
					c.Reinvite(c.Callee)
					if c.Talk(); lan == uplink {
						c.TalkInKernel()
					}
					for _, stream := range r.gateway.Status().Calls[0].Streams {
						labtest.Equal(r.T, "kernel of "+stream.Media, stream.Kernel, lan == uplink)
					}
					c.HangUp(c.Caller)
				})
			}
			r.ExpectNothingLeft()
			r.expectNoLANAddress(capture)
		})
	}
}

func TestIPv6ClientNeedsOnlyTheCoresAddress(t *testing.T) {
	r := prepareWith(t, ipv6, ipv6)
	r.serve()
	r.Alice.Proxy = r.Core.Addr
	for _, r.Alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		c := r.Outgoing(r.Alice).Connect()
		labtest.Equal(t, "the INVITE's source", c.Offered.Source.Addr(), ipv6.gatewayUplink)
		c.TalkInKernel()
	}
}
