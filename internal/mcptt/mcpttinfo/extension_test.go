package mcpttinfo_test

import (
	"reflect"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/mcpttinfo"
)

func mustRead(t *testing.T, body string) *mcpttinfo.Document {
	t.Helper()
	d, err := mcpttinfo.Parse(body, "", 16)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestTheRootHasExtensionsOfItsOwn(t *testing.T) {
	body := mcpttinfo.Params{mcpttinfo.Root("outer"): "a<b", "inner": "c"}.String()
	if want := "<anyExt><inner>c</inner></anyExt></mcptt-Params><anyExt><outer>a&lt;b</outer></anyExt></mcpttinfo>"; !strings.HasSuffix(body, want) {
		t.Errorf("the body is %s, want it to end in %s", body, want)
	}
	d := mustRead(t, body)
	for name, want := range map[string]string{mcpttinfo.Root("outer"): "a<b", mcpttinfo.Root("inner"): "c", "outer": ""} {
		if got := d.Text(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

func TestListsAreReadAsTheyAreWritten(t *testing.T) {
	immediate := []mcpttinfo.Params{{mcpttinfo.EntryURI: "sip:a&b@x", "forwarding-sequence-number": "1"}, {mcpttinfo.EntryURI: "sip:c@x"}}
	d := mustRead(t, mcpttinfo.Params{
		mcpttinfo.ImmediateForwardings: mcpttinfo.List(immediate), mcpttinfo.OtherForwardings: mcpttinfo.List(nil),
		"forwarding-sequence-number": "2",
	}.String())
	if got := d.Entries(mcpttinfo.ImmediateForwardings); !reflect.DeepEqual(got, immediate) {
		t.Errorf("the entries are %v, want %v", got, immediate)
	}
	if got := d.Entries(mcpttinfo.OtherForwardings); got != nil || !d.Has(mcpttinfo.OtherForwardings) {
		t.Errorf("the empty list is missing, or has %v", got)
	}
	if got := d.Text("forwarding-sequence-number"); got != "2" {
		t.Errorf("the number outside the lists is %q", got)
	}
}

func TestAnEncryptedElementIsKnown(t *testing.T) {
	body := mcpttinfo.Params{mcpttinfo.RequestURI: "sip:a@x", mcpttinfo.CallingUser: "sip:b@x"}.String()
	if mustRead(t, body).AnyEncrypted() {
		t.Error("a plain body is said to be encrypted")
	}
	d := mustRead(t, strings.Replace(body, "Normal", "Encrypted", 1))
	if !d.AnyEncrypted() || !d.Encrypted(mcpttinfo.RequestURI) || d.Encrypted(mcpttinfo.CallingUser) {
		t.Error("the first element, and only that, should be encrypted")
	}
}
