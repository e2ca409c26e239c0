package e2e_test

import (
	"crypto/tls"
	"fmt"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
)

const (
	tlsPort  = 5061
	tlsProxy = `core.proxy = "sips:198.51.100.10"`
)

func keyPair(section string, c labtest.Certificate) string {
	return fmt.Sprintf("%s = {certificate = %q, key = %q}", section, c.File, c.KeyFile)
}

func trusting(ca labtest.Certificate) string { return fmt.Sprintf("core.ca = %q", ca.File) }

// secure has a client use TLS with the gateway, and present the given certificates.
func secure(client *peer.Agent, ca labtest.Certificate, own ...tls.Certificate) {
	client.Disconnect()
	client.Transport, client.Proxy = peer.TLS, onPort(client.Proxy, tlsPort)
	client.TLS = &tls.Config{RootCAs: ca.Pool(), ServerName: lab.GatewayLAN.String(), Certificates: own}
}

// answerOnConnection has the core send its requests on the gateway's connection.
func (r *rig) answerOnConnection() {
	r.t.Helper()
	r.core.Use(r.core.AwaitRequest("REGISTER"))
}

func TestCallsWorkWithTLSOnBothSidesAndNoSIPIsInTheClear(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the operator")
	server := r.Issue(ca, lab.CoreAddr.String()).Config()
	server.ClientAuth, server.ClientCAs = tls.RequireAndVerifyClientCert, ca.Pool()
	r.core.ServeTLS(tlsPort, server)
	uplink, lan := r.Capture(r.Core, lab.HostInterface), r.Capture(r.Gateway, lab.LANInterface)
	r.serve(tlsProxy, trusting(ca), keyPair("core", r.Issue(ca, "gw1."+labtest.Domain)), keyPair("lan", r.Issue(ca, lab.GatewayLAN.String())))
	r.answerOnConnection()
	secure(r.alice, ca)

	contains(t, "the PUBLISH", r.granted(r.alice, authorisation(r.alice, authorisationInfo)).Body, usageElement)
	r.eachDirection(func(c *call) {
		c.connect().talkInKernel()
		equal(r.t, "the INVITE's transport", c.offered.Transport, peer.TLS)
		contains(r.t, "its Via", c.offered.Header("Via"), "SIP/2.0/TLS")
		c.reinvite(c.callee)
		c.hangUp(c.caller)
	})
	for _, p := range append(uplink.Packets(), lan.Packets()...) {
		lacks(t, "a packet", string(p.Payload), "SIP/2.0")
	}

	// Anyone can send a datagram in the core's name.
	contact := r.register(r.alice)
	r.core.Transport = peer.UDP
	plain := r.core.Request("MESSAGE", contact)
	r.core.Send(plain)
	r.core.Transport = peer.TLS
	exchange(r.core, r.alice, r.core.Request("MESSAGE", contact))
	r.neverReaches(r.alice, plain)
}

func TestCoreIsToldNothingUntilItsCertificateIsTrusted(t *testing.T) {
	t.Parallel()
	for name, wrong := range map[string]func(*rig, labtest.Certificate) labtest.Certificate{
		"another authority": func(r *rig, _ labtest.Certificate) labtest.Certificate {
			return r.Issue(r.Authority("somebody"), lab.CoreAddr.String())
		},
		"another host": func(r *rig, ca labtest.Certificate) labtest.Certificate { return r.Issue(ca, secondCore.String()) },
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			ca := r.Authority("the operator")
			r.core.ServeTLS(tlsPort, wrong(r, ca).Config())
			r.launch(`core.proxy = "sip:198.51.100.10;transport=tls"`, trusting(ca), quickProbes)
			equal(t, "the part at fault", r.awaitFault("core_untrusted").Part, health.Core)
			equal(t, "the number of messages at the core", len(r.core.Received(func(peer.Message) bool { return true })), 0)

			r.core.ServeTLS(tlsPort, r.Issue(ca, lab.CoreAddr.String()).Config())
			r.gateway.AwaitService()
			r.stillRelays()
		})
	}
}

func TestLostTLSConnectionToTheCoreIsFollowedByARegistration(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the operator")
	r.core.ServeTLS(tlsPort, r.Issue(ca, lab.CoreAddr.String()).Config())
	r.serve(tlsProxy, trusting(ca), quickProbes)
	first := r.core.AwaitRequest("REGISTER")

	// The core reaches the gateway only by the connection that it registered on.
	r.core.Disconnect()
	r.core.Await("a REGISTER on a new connection", func(m peer.Message) bool { return m.Method() == "REGISTER" && m.Source != first.Source })
	r.gateway.AwaitService()
	r.stillRelays()
}

func TestClientIsAdmittedByItsCertificate(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the fleet")
	own := r.Issue(ca, "console")
	r.serve(keyPair("lan", r.Issue(ca, lab.GatewayLAN.String())), onlyAlice(fmt.Sprintf("certificate = %q", own.File)))
	register := func() peer.Message { return r.alice.Request("REGISTER", domainURI) }

	r.refused(r.alice, 403, register())
	secure(r.alice, ca)
	r.refused(r.alice, 403, register())
	secure(r.alice, ca, r.Issue(ca, "console").Certificate)
	r.refused(r.alice, 403, register())

	secure(r.alice, ca, own.Certificate)
	r.incoming(r.alice).connect().talkInKernel()
	r.refused(r.alice, 403, register().With("To: <"+bobID+">"))
}
