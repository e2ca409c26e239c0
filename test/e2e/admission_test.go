package e2e_test

import (
	"net/netip"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
)

func TestUnknownDeviceIsRefusedWhateverItSends(t *testing.T) {
	r := start(t)
	device := r.client("alice", relaytest.UnlistedLAN)
	for _, device.Transport = range []peer.Transport{peer.UDP, peer.TCP} {
		for _, method := range []string{"REGISTER", "PUBLISH", "INVITE", "MESSAGE", "FROBNICATE"} {
			r.Refused(device, 403, device.Request(method, labtest.PSI))
		}
	}
	r.Refused(device, 403, device.Request("INVITE", "urn:service:sos").Plus("Resource-Priority: mcpttp.15"))
	r.ExpectRefusal(device, "unknown_device")
	r.ExpectNothingLeft()
}

func TestClientIsRecognisedByAddressSubnetOrMAC(t *testing.T) {
	const aliceMAC = `mac = "02:00:c0:a8:4d:0a"`
	for name, keys := range map[string]string{
		"address":         `address = "192.168.77.10"`,
		"subnet":          `address = "192.168.77.8/29"`,
		"MAC":             aliceMAC,
		"subnet with MAC": `address = "192.168.77.0/24", ` + aliceMAC,
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, relaytest.OnlyAlice(keys))
			other := r.client("alice", relaytest.UnlistedLAN)
			for _, transport := range []peer.Transport{peer.UDP, peer.TCP} {
				r.Alice.Transport, other.Transport = transport, transport
				r.Register(r.Alice)
				r.Refused(other, 403, other.Request("REGISTER", relaytest.DomainURI))
			}
		})
	}
}

func TestPasswordIsAskedForAndKeptFromTheCore(t *testing.T) {
	for _, algorithm := range []string{"MD5", "SHA-256"} {
		t.Run(algorithm, func(t *testing.T) {
			r := start(t, `lan.realm = "engine1"`, relaytest.OnlyAlice(relaytest.ByPassword+`, digest = "`+algorithm+`"`))

			bare := r.Alice.Request("REGISTER", relaytest.DomainURI)
			challenge := r.Alice.Ask(407, bare).Header("Proxy-Authenticate")
			labtest.Equal(t, "the realm", peer.DigestParam(challenge, "realm"), "engine1")
			labtest.Equal(t, "the algorithm", peer.DigestParam(challenge, "algorithm"), algorithm)
			r.NeverReaches(r.Core, bare)

			const forTheCore = `Digest username="alice", realm="core", nonce="n", uri="sip:x", response="0"`
			for _, username := range []string{"console", "alice"} {
				request := r.Alice.Request("REGISTER", relaytest.DomainURI).Plus("Proxy-Authorization: " + forTheCore)
				relayed := r.Granted(r.Alice, relaytest.WithPassword(r.Alice, request, username, relaytest.AlicePassword))
				labtest.EqualLists(t, "the credentials that reach the core", relayed.Headers("Proxy-Authorization"), forTheCore)
			}
		})
	}
}

func TestCallFollowsAClientKnownByMACToANewAddress(t *testing.T) {
	r := start(t, relaytest.OnlyAlice(`mac = "`+lab.MACFor(labtest.AliceAddr).String()+`"`))
	c := r.Outgoing(r.Alice).Connect()
	c.TalkInKernel()

	host, addr := r.Alice.Host, ip("192.168.77.50")
	labtest.Must(t, host.RemoveAddress(lab.HostInterface, lab.OnLink(labtest.AliceAddr)))
	labtest.Must(t, host.AddAddress(lab.HostInterface, lab.OnLink(addr)))
	moved := peer.NewAgent(r.T, host, netip.AddrPortFrom(addr, 5060), r.Alice.Identity, peer.GatewayLAN)
	*c.Caller = relaytest.End{Agent: moved, Dialog: moved.Caller(c.Answered), Media: r.NewMedia(moved)}
	c.Reinvite(c.Caller)
	c.TalkInKernel()
	labtest.Equal(t, "her address", relaytest.ClientIn(r.gateway.Status(), "console").Address, addr.String())

	c.HangUp(c.Callee)
	r.ExpectNothingLeft()
}
