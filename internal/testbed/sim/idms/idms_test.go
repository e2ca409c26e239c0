package idms

import "testing"

func TestProofOfRFC7636AppendixB(t *testing.T) {
	const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	if !proves(verifier, challenge) {
		t.Error("the example is refused")
	}
	for _, wrong := range []string{"", challenge, verifier + "a"} {
		if proves(wrong, challenge) {
			t.Errorf("%q is taken", wrong)
		}
	}
}
