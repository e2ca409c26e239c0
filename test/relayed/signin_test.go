package relayed_test

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim"
	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/client"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestLANClientSignsInAndIsAuthorised(t *testing.T) {
	account := idms.Config{
		Issuer: "https://" + lab.CoreAddr.String(), ClientID: "handset", RedirectURI: "mcptt://signed-in",
		User: "alice", Password: "ladder", MCPTTID: id("alice"), Life: time.Hour,
	}
	server := idms.New(account)
	r := start(t, func(config *sim.Config) {
		config.UserOfToken = func(token string) string { return map[bool]string{true: "alice"}[server.Valid(token)] }
	}, fmt.Sprintf("routing.destinations = [%q]", lab.CoreAddr))
	ca := r.Authority("idms")
	r.ServeHTTPS(r.Core, r.Issue(ca, lab.CoreAddr.String()), server)

	alice := r.member("alice", func(c *client.Config) { c.Token = r.signIn(c.Network, ca, account) })
	if got := awaitEvent(r, "alice's authorisation", func(e sim.Authorised) bool { return e.User == "alice" }); got.Gateway != "gw1" {
		t.Errorf("the system was not told of the gateway: %+v", got)
	}
	r.gateway.Await("alice to be marked", func(report status.Report) bool {
		return slices.ContainsFunc(report.Clients, func(c status.Client) bool { return c.Name == "alice" && c.QoS.Marked })
	})
	r.must(alice.Affiliate(r.ctx, "fire"))

	server.Expire()
	r.failsWith(alice.Authorise(r.ctx), 403, "101 ")
}

// signIn follows TS 33.180 B.4.2 from a host, and returns the access token.
func (r *rig) signIn(host agent.Network, ca labtest.Certificate, account idms.Config) string {
	r.t.Helper()
	browser := &http.Client{
		Timeout:       labtest.Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: ca.Pool()},
			DialContext: func(ctx context.Context, network, addr string) (conn net.Conn, err error) {
				err = host.Do(func() (err error) {
					conn, err = new(net.Dialer).DialContext(ctx, network, addr)
					return err
				})
				return conn, err
			},
		},
	}
	flow := oauth2.Config{
		ClientID: account.ClientID, RedirectURL: account.RedirectURI, Scopes: []string{"openid", "3gpp:mc:ptt_service"},
		Endpoint: oauth2.Endpoint{AuthURL: account.Issuer + "/authorize", TokenURL: account.Issuer + "/token", AuthStyle: oauth2.AuthStyleInParams},
	}
	verifier := oauth2.GenerateVerifier()
	page := flow.AuthCodeURL(rand.Text(), oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"))
	resp, err := browser.PostForm(page, url.Values{"user": {account.User}, "password": {account.Password}})
	r.must(err)
	defer resp.Body.Close()
	back, err := resp.Location()
	r.must(err)
	token, err := flow.Exchange(context.WithValue(r.ctx, oauth2.HTTPClient, browser), back.Query().Get("code"), oauth2.VerifierOption(verifier))
	r.must(err)
	return token.AccessToken
}
