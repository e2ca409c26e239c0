package browser_test

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/security"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

// The page is at 127.0.0.1 and the identity server at localhost, which to a browser
// is another site. It is reached as an admitted device would: through the firewall.
func TestSignInFromThePage(t *testing.T) {
	const issuer = "https://198.51.100.10"
	r := newRig(t)
	ca := r.Authority("idms")
	server := idms.New(idms.Config{
		Issuer: issuer, ClientID: "gateway", RedirectURI: r.url, User: "engine1", Password: "ladder", MCPTTID: labtest.MCPTTID, Life: time.Hour,
	})
	r.ServeHTTPS(r.Core, r.Issue(ca, lab.CoreAddr.String()), server)
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	r.must(err)
	laptop := r.LANHost(labtest.AliceAddr)
	var forwarding sync.WaitGroup
	forwarding.Go(func() { laptop.Forward(r.ctx, l, netip.AddrPortFrom(lab.CoreAddr, 443)) })
	t.Cleanup(forwarding.Wait)
	_, port, _ := net.SplitHostPort(l.Addr().String())
	r.gateway.Reload(withPage, fmt.Sprintf(`routing.destinations = "198.51.100.10"
		signin = {issuer = %q, client_id = "gateway", ca = %q, authorisation_endpoint = "https://localhost:%s/authorize", token_endpoint = "%[1]s/token"}`,
		issuer, ca.File, port))
	r.gateway.Await("the identity server", func(report status.Report) bool { return report.SignIn != nil })

	b := r.logIn()
	b.mayFail = []string{"signin/finish"}
	command(b, security.SetIgnoreCertificateErrors, security.SetIgnoreCertificateErrorsParams{Ignore: true})
	b.view("settings")
	b.await("#signin", "Not signed in", r.url)
	for _, try := range [][2]string{{"wrong", "access_denied"}, {"ladder", "The gateway is signed in"}} {
		b.click("#sign-in")
		b.await("#idms", "Sign in to the MCPTT system")
		b.write("#idms [name=user]", "engine1")
		b.write("#idms [name=password]", try[0]+"\r")
		b.await("#toast", try[1])
		if at := eval[string](b, `location.href`); at != r.url+"#settings" {
			t.Errorf("the address bar has %s", at)
		}
	}
	b.await("#signin", "Signed in")

	b.click("#sign-out")
	b.click("#question-yes")
	b.await("#signin", "Not signed in")
	if r.gateway.Status().SignIn.SignedIn {
		t.Error("the gateway is still signed in")
	}
}
