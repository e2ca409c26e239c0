package e2e_test

import (
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/peer"
)

func TestCallsCrossEachPairOfFamiliesAndNoLANAddressLeaves(t *testing.T) {
	t.Parallel()
	for _, sides := range [][2]family{{ipv6, ipv6}, {ipv4, ipv6}, {ipv6, ipv4}} {
		lan, uplink := sides[0], sides[1]
		t.Run(lan.name+" client on an "+uplink.name+" uplink", func(t *testing.T) {
			r := prepareWith(t, lan, uplink)
			capture := r.Capture(r.Core, lab.HostInterface)
			r.serve()
			equal(t, "the uplink's address", r.gateway.Status().Uplink.Address, uplink.gatewayUplink.String())
			contains(t, "the PUBLISH", r.granted(r.alice, authorisation(r.alice, authorisationInfo)).Body, usageElement)

			for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
				r.eachDirection(func(c *call) {
					c.connect().talk()
					c.callee.media = r.newMedia(c.callee.Agent)
					c.reinvite(c.callee)
					if c.talk(); lan == uplink {
						c.talkInKernel()
					}
					for _, stream := range r.gateway.Status().Calls[0].Streams {
						equal(r.t, "kernel of "+stream.Media, stream.Kernel, lan == uplink)
					}
					c.hangUp(c.caller)
				})
			}
			r.expectNothingLeft()
			r.expectNoLANAddress(capture)
		})
	}
}

func TestIPv6ClientNeedsOnlyTheCoresAddress(t *testing.T) {
	r := prepareWith(t, ipv6, ipv6)
	r.serve()
	r.alice.Proxy = r.core.Addr
	for _, r.alice.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		c := r.outgoing(r.alice).connect()
		equal(t, "the INVITE's source", c.offered.Source.Addr(), ipv6.gatewayUplink)
		c.talkInKernel()
	}
}
