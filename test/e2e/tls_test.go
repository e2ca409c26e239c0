package e2e_test

import (
	"crypto/tls"
	"fmt"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/relaytest"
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
	client.Transport, client.Proxy = peer.TLS, relaytest.OnPort(client.Proxy, tlsPort)
	client.TLS = &tls.Config{RootCAs: ca.Pool(), ServerName: lab.GatewayLAN.String(), Certificates: own}
}

// answerOnConnection has the core send its requests on the gateway's connection.
func (r *rig) answerOnConnection() {
	r.T.Helper()
	r.Core.Use(r.Core.AwaitRequest("REGISTER"))
}

func TestCallsWorkWithTLSOnBothSidesAndNoSIPIsInTheClear(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the operator")
	server := r.Issue(ca, lab.CoreAddr.String()).Config()
	server.ClientAuth, server.ClientCAs = tls.RequireAndVerifyClientCert, ca.Pool()
	r.Core.ServeTLS(tlsPort, server)
	uplink, lan := r.Capture(r.Lab.Core, lab.HostInterface), r.Capture(r.Gateway, lab.LANInterface)
	r.serve(tlsProxy, trusting(ca), keyPair("core", r.Issue(ca, "gw1."+labtest.Domain)), keyPair("lan", r.Issue(ca, lab.GatewayLAN.String())))
	r.answerOnConnection()
	secure(r.Alice, ca)

	labtest.Contains(t, "the PUBLISH", r.Granted(r.Alice, relaytest.Authorisation(r.Alice, relaytest.AuthorisationInfo)).Body, relaytest.UsageElement)
	r.EachDirection(func(c *relaytest.Call) {
		c.Connect().TalkInKernel()
		labtest.Equal(r.T, "the INVITE's transport", c.Offered.Transport, peer.TLS)
		labtest.Contains(r.T, "its Via", c.Offered.Header("Via"), "SIP/2.0/TLS")
		c.Reinvite(c.Callee)
		c.HangUp(c.Caller)
	})
	for _, p := range append(uplink.Packets(), lan.Packets()...) {
		labtest.Lacks(t, "a packet", string(p.Payload), "SIP/2.0")
	}

	// Anyone can send a datagram in the core's name.
	contact := r.Register(r.Alice)
	r.Core.Transport = peer.UDP
	plain := r.Core.Request("MESSAGE", contact)
	r.Core.Send(plain)
	r.Core.Transport = peer.TLS
	relaytest.Exchange(r.Core, r.Alice, r.Core.Request("MESSAGE", contact))
	r.NeverReaches(r.Alice, plain)
}

func TestCoreIsToldNothingUntilItsCertificateIsTrusted(t *testing.T) {
	t.Parallel()
	for name, wrong := range map[string]func(*rig, labtest.Certificate) labtest.Certificate{
		"another authority": func(r *rig, _ labtest.Certificate) labtest.Certificate {
			return r.Issue(r.Authority("somebody"), lab.CoreAddr.String())
		},
		"another host": func(r *rig, ca labtest.Certificate) labtest.Certificate {
			return r.Issue(ca, relaytest.SecondCore.String())
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			ca := r.Authority("the operator")
			r.Core.ServeTLS(tlsPort, wrong(r, ca).Config())
			r.launch(`core.proxy = "sip:198.51.100.10;transport=tls"`, trusting(ca), quickProbes)
			labtest.Equal(t, "the part at fault", r.AwaitFault("core_untrusted").Part, health.Core)
			labtest.Equal(t, "the number of messages at the core", len(r.Core.Received(func(peer.Message) bool { return true })), 0)

			r.Core.ServeTLS(tlsPort, r.Issue(ca, lab.CoreAddr.String()).Config())
			r.gateway.AwaitService()
			r.StillRelays()
		})
	}
}

func TestLostTLSConnectionToTheCoreIsFollowedByARegistration(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the operator")
	r.Core.ServeTLS(tlsPort, r.Issue(ca, lab.CoreAddr.String()).Config())
	r.serve(tlsProxy, trusting(ca), quickProbes)
	first := r.Core.AwaitRequest("REGISTER")

	// The core reaches the gateway only by the connection that it registered on.
	r.Core.Disconnect()
	r.Core.Await("a REGISTER on a new connection", func(m peer.Message) bool { return m.Method() == "REGISTER" && m.Source != first.Source })
	r.gateway.AwaitService()
	r.StillRelays()
}

func TestClientIsAdmittedByItsCertificate(t *testing.T) {
	r := prepare(t)
	ca := r.Authority("the fleet")
	own := r.Issue(ca, "console")
	r.serve(keyPair("lan", r.Issue(ca, lab.GatewayLAN.String())), relaytest.OnlyAlice(fmt.Sprintf("certificate = %q", own.File)))
	register := func() peer.Message { return r.Alice.Request("REGISTER", relaytest.DomainURI) }

	r.Refused(r.Alice, 403, register())
	secure(r.Alice, ca)
	r.Refused(r.Alice, 403, register())
	secure(r.Alice, ca, r.Issue(ca, "console").Certificate)
	r.Refused(r.Alice, 403, register())

	secure(r.Alice, ca, own.Certificate)
	r.Incoming(r.Alice).Connect().TalkInKernel()
	r.Refused(r.Alice, 403, register().With("To: <"+relaytest.BobID+">"))
}
