package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const withGroup = base + "[ptt]\ngroup = 'sip:fire@x'\n"

func TestKeysOfCallServicesReachTheirFields(t *testing.T) {
	want := defaultPTT
	want.Groups = []Group{{ID: "sip:fire@x"}}
	want.Private = Private{AnswerDuplex: true, Rank: BelowGroups}
	want.Redirect = Redirect{MaxForwardings: 2, FullDuplex: true}
	want.Alias = Alias{Activate: []string{"sip:pump@x", "sip:chief@x"}}
	want.Location = Location{Fixed: &Position{Latitude: -33.5, Longitude: 151}}
	want.Remote = Remote{Calls: true, Talk: 3 * time.Second}
	want.PreEstablished = true
	equal(t, want, loadText(t, withGroup+`
duplex_answer = "automatic"
private_rank = "below_groups"
max_forwardings = 2
redirect_full_duplex = true
aliases = ["sip:pump@x", "sip:chief@x"]
report_location = false
position = [-33.5, 151]
remote_select = false
remote_calls = true
remote_talk = "3s"
pre_established = true
`).PTT)
}

func TestBadPositionsAndAliasesAreNamed(t *testing.T) {
	var tooMany strings.Builder
	for i := range MaxAliases + 1 {
		fmt.Fprintf(&tooMany, "'sip:role%d@x',", i)
	}
	for line, want := range map[string]string{
		`position = "48.8, 2.3"`:               "ptt.position: is not a latitude and a longitude",
		`position = ["48.8", "2.3"]`:           "ptt.position: is not a latitude and a longitude",
		`position = [48.8, 2.3, 35]`:           "ptt.position: is not a latitude and a longitude",
		`position = [nan, 2.3]`:                "ptt.position: is not a latitude and a longitude",
		`position = [151.2, -33.8]`:            "ptt.position: is not on Earth",
		`position = [0, -181]`:                 "ptt.position: is not on Earth",
		`aliases = ["pump"]`:                   "ptt.aliases: ",
		"aliases = [" + tooMany.String() + "]": "ptt.aliases: is too long",
	} {
		if _, err := inMemory(withGroup+line, nil).load(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", line, err, want)
		}
	}
}
