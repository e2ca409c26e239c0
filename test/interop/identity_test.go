package interop_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestGatewayIsAuthorisedByKamailio(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ algorithm, transport, method string }{
		{"MD5", "udp", "PUBLISH"},
		{"SHA-256", "udp", "REGISTER"},
		{"SHA-256", "tcp", "PUBLISH"},
	} {
		t.Run(c.algorithm+" "+c.transport+" "+c.method, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.algorithm)
			r.startGateway(fmt.Sprintf(`
				core.proxy = "sip:198.51.100.10;transport=%s"
				identity.authorise_with = %q
				identity.expires = "60s" # below Kamailio's least`, c.transport, c.method))

			r.core.await("the gateway's OPTIONS", func(r request) bool { return r.method == "OPTIONS" })
			if got := r.core.awaitFrom("gw1", "REGISTER"); c.transport == "tcp" && got.transport != "tcp" {
				t.Errorf("REGISTER came by %s, want tcp", got.transport)
			}
			authorisation := r.core.awaitFrom("gw1", c.method)
			if c.method == "PUBLISH" && !strings.Contains(authorisation.route, "sip:orig@") {
				t.Errorf("PUBLISH has the Route %q, want the Service-Route", authorisation.route)
			}

			packets := r.checkUplink("sip", "xml")
			for _, want := range []string{"401", "423", "200"} {
				if !slices.ContainsFunc(packets, func(p packet) bool { return p.method == "REGISTER" && p.status == want }) {
					t.Errorf("no REGISTER got %s", want)
				}
			}
			if c.algorithm != "MD5" && !slices.ContainsFunc(packets, func(p packet) bool { return p.status == "" && p.algorithm == c.algorithm }) {
				t.Errorf("no request has a %s digest", c.algorithm)
			}

			info := authorisation.info(t)
			if got := xpath(t, info, "normalize-space("+element("mcptt-access-token")+")"); got != labtest.AccessToken {
				t.Errorf("the access token is %q, want %q", got, labtest.AccessToken)
			}
			if got := xpath(t, info, "count("+element("gw-mcptt-usage")+")"); got != "0" {
				t.Errorf("the gateway marked its own request:\n%s", info)
			}
			checkSchema(t, info)
		})
	}
}

func TestKamailioRefusesAWrongPassword(t *testing.T) {
	t.Parallel()
	r := newRig(t, "MD5")
	gateway := r.Start(`identity.password = "mistyped"`)
	report := gateway.Await("the registration to be refused", func(s status.Report) bool {
		return slices.ContainsFunc(s.Health, func(h health.State) bool { return h.Code == "registration_refused" })
	})
	if report.InService || report.Identity.Registered {
		t.Errorf("in service or registered, with a wrong password: %+v", report)
	}
}

// RFC 3261 7.3.1: a field may be folded, and the case of a parameter's name means nothing.
func TestFoldedChallengeIsAnswered(t *testing.T) {
	t.Parallel()
	r := newCorelessRig(t)
	r.core = r.startKamailio("MD5", "-A", "FOLDED")
	r.startGateway()
	r.core.awaitFrom("gw1", "PUBLISH")
	labtest.Contains(t, "the uplink", r.uplinkText(), "Digest\r\n\tRealm=", ",\r\n\tNonce=")
}

func (r *rig) uplinkText() string {
	var text strings.Builder
	for _, p := range r.uplink.Packets() {
		text.Write(p.Payload)
	}
	return text.String()
}

// The restart falls between two probes. The new Kamailio knows neither the binding nor its old nonces.
func TestHostedClientRegistersAgainWithAKamailioThatHasRestarted(t *testing.T) {
	t.Parallel()
	r := newRig(t, "MD5")
	gateway := r.startGateway(`identity.mcptt_id = "`+labtest.PublicID+`"`, `ptt.group = "sip:fire@`+labtest.Domain+`"`)
	r.core.Signal(syscall.SIGTERM)
	r.core.Wait()
	r.core = r.startKamailio("MD5")

	labtest.Equal(t, "the command's status", gateway.Command("call", "emergency").Status, 0)
	r.core.awaitFrom("gw1", "INVITE")
	r.core.awaitFrom("gw1", "REGISTER")
	r.core.awaitFrom("gw1", "PUBLISH")
	gateway.AwaitService()
}
