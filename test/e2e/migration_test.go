package e2e_test

import "testing"

// The body is that of TS 24.379 7A.2.1.
func TestMigrationRegisterIsMarkedLikeAnyOther(t *testing.T) {
	const (
		before = tokenElement + `<mcptt-request-uri type="Normal"><mcpttURI>sip:alice@home.example.org</mcpttURI></mcptt-request-uri>`
		after  = `<anyExt><selected-user-profile-index type="Normal"><mcpttUnsignedByte>2</mcpttUnsignedByte></selected-user-profile-index></anyExt>`
	)
	r := start(t)
	relayed := r.granted(r.alice, r.alice.Request("REGISTER", domainURI).WithBody(info(before+after)))
	equal(t, "the body", relayed.Part(infoType), info(before+usageElement+after).Text)
	r.expectQoS(true, "marked")
}
