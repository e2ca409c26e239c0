package sipua_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipua"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestParseReplaces(t *testing.T) {
	const want = "id@host;from-tag=f;to-tag=t"
	for _, value := range []string{want, "id@host;to-tag=t;from-tag=f", "id@host ; f ; t", "id@host;to-tag=t;f", "id@host;t;from-tag=f"} {
		labtest.Equal(t, value, sipua.ParseReplaces(value), want)
	}
	for _, value := range []string{
		"", "id", "id;from-tag=f", "id;to-tag=a;to-tag=b", "a b;f;t", want + "\r\nRoute: x", strings.Repeat("x", 256) + want,
	} {
		labtest.Equal(t, value, sipua.ParseReplaces(value), "")
	}
}

// RFC 3891 3: the to-tag is the local one.
func TestReplacesNamesADialogAsItsRecipientSeesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, _ := newRig(t).outgoing()
		d := o.Dialog()
		for value, want := range map[string]bool{
			d.CallID + ";to-tag=" + d.Tag + ";from-tag=only": true,
			d.CallID + ";from-tag=" + d.Tag + ";to-tag=only": false,
			"other;to-tag=" + d.Tag + ";from-tag=only":       false,
			"": false,
		} {
			invite := sipmsg.NewRequest(sipmsg.INVITE, user)
			invite.Add("Replaces", value)
			labtest.Equal(t, "being replaced by "+value, d.ReplacedBy(invite), want)
		}
	})
}
