package e2e_test

import (
	"testing"
	"time"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/idms"
)

func TestIDTokensAreVerifiedByTheIssuersKeys(t *testing.T) {
	r := startSignIn(t, 2*time.Second)
	forge := func(c *idms.Config) { c.Signature = func(string) []byte { return make([]byte, 256) } }
	repair := func(c *idms.Config) { c.Signature = nil }
	r.idms.Change(func(c *idms.Config) { c.Algorithm, c.IDTokenOnRefresh = "RS256", true })
	r.idms.Change(forge)
	labtest.Contains(t, "the refusal", r.browser.finishSignIn(409, r.visit("ladder")), "signature does not match")

	r.idms.Change(repair)
	r.signIn()
	r.idms.RotateKey()
	r.awaitRenewals(1)

	r.idms.Change(forge)
	warning, _ := r.awaitState(health.SignIn, health.Warning, "renewal_failed")
	labtest.Contains(t, "the warning", warning.Text, "signature does not match")
	r.idms.Change(repair)
	r.awaitRenewals(1)
	r.expectNoSecret()
}
