package warning

import (
	"testing"

	"mcpttgw/internal/sip/sipmsg"
)

func TestCodeIsAFirstWordOfThreeDigits(t *testing.T) {
	for text, want := range map[string]Code{
		"141 user unknown to the participating function": UserUnknown, " 120\tnot affiliated": NotAffiliated, "101": AuthorisationFailed,
		"": "", "1410 users": "", "14 users": "", "see 141": "", "bad request": "",
	} {
		if got := Of(text); got != want {
			t.Errorf("the code of %q is %q, want %q", text, got, want)
		}
	}
}

func TestWhatAResponseSaysOfTheUser(t *testing.T) {
	type meaning struct{ ofServer, forgotten, bars bool }
	for _, c := range []struct {
		status          int
		reason, warning string
		want            meaning
	}{
		{404, "Not Found", `399 mcx "141 user unknown"`, meaning{ofServer: true, forgotten: true}},
		{404, "Not Found", `399 proxy "noisy, but harmless", 399 mcx "141 user unknown"`, meaning{ofServer: true, forgotten: true}},
		{403, "Forbidden", `399 mcx "101 service authorisation failed"`, meaning{ofServer: true, forgotten: true}},
		{504, "Server Time-out", "", meaning{forgotten: true}},
		{403, "Not Registered", "", meaning{forgotten: true}},
		{403, "Forbidden", `399 proxy "You must REGISTER first"`, meaning{forgotten: true}},
		{403, "Forbidden", `399 mcx "116 user is not part of the registered group"`, meaning{ofServer: true, bars: true}},
		{404, "Not Found", `399 mcx "163 the group does not exist"`, meaning{ofServer: true, bars: true}},
		{403, "Forbidden", `399 mcx "120 user is not affiliated"`, meaning{ofServer: true}},
		{200, "OK", `399 mcx "141 user unknown"`, meaning{ofServer: true}},
		{403, "Forbidden", "", meaning{}},
		{404, "Not Found", "", meaning{}},
		{488, "Not Acceptable Here", `305 mcx "Incompatible media format"`, meaning{}},
	} {
		resp := &sipmsg.Message{Status: c.status, Reason: c.reason}
		if c.warning != "" {
			resp.Add("Warning", c.warning)
		}
		if got := (meaning{Any(resp), Forgotten(resp), Bars(resp)}); got != c.want {
			t.Errorf("%d %s with the warning %s means %+v, want %+v", c.status, c.reason, c.warning, got, c.want)
		}
	}
}
