package e2e_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/relaytest"
)

// startCommented is start with a file as a person leaves it, with comments and CRLF.
func startCommented(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := prepare(t)
	text, err := os.ReadFile(r.Config(append([]string{r.base, pageSetting}, overrides...)...))
	labtest.Must(t, err)
	r.gateway = r.StartOn(r.File("*.toml", "\ufeff# L\xf6schzug 1\r\n"+strings.ReplaceAll(string(text), "\n", " # why\r\n")))
	r.gateway.AwaitService()
	return r
}

func (r *rig) configuration() string {
	r.T.Helper()
	text, err := os.ReadFile(r.gateway.ConfigPath)
	labtest.Must(r.T, err)
	return string(text)
}

// restarting returns once what request causes has restarted the daemon, and the page is at base.
func (v *visitor) restarting(base string, request func()) {
	v.r.T.Helper()
	starts := v.r.starts()
	request()
	v.awaitStart(base, starts+1)
}

func (r *rig) starts() int { return strings.Count(r.gateway.Log(), "msg=Starting. version") }

func (v *visitor) awaitStart(base string, starts int) {
	v.r.T.Helper()
	v.base = base
	labtest.Await(v.r.T, "the page at "+base, func() bool {
		if v.r.starts() < starts {
			return false
		}
		resp, err := v.Get(base + "/api/v1/session")
		return err == nil && resp.Body.Close() == nil
	})
}

func (v *visitor) save(want int, values string) string {
	v.r.T.Helper()
	return v.ask(want, "PUT /api/v1/settings", `{"values": {`+values+`}}`).text
}

func TestSaveKeepsCommentsAndTakesEffect(t *testing.T) {
	r := startCommented(t, "limits.calls = 9")
	v, before := r.loggedIn(), r.configuration()

	labtest.Contains(t, "the refusal", v.save(422, `"limits.calls": 1, "core.domain": "a b"`), `"key":"core.domain"`)
	labtest.Contains(t, "the refusal", v.save(422, `"state_dir": "elsewhere"`), `"key":"state_dir"`)
	labtest.Equal(t, "the file", r.configuration(), before)

	labtest.Contains(t, "the outcome", v.save(200, `"limits.calls": 1`), `"confirm_within":0`, `"restart":false`)
	labtest.Equal(t, "the file", r.configuration(), strings.Replace(before, "calls = 9", "calls = 1", 1))
	r.Outgoing(r.Alice).Connect()
	r.Refused(r.Alice, 503, r.Outgoing(r.Alice).Invite, "calls")
}

func TestClientIsAdmittedAndRemovedFromThePage(t *testing.T) {
	r := startCommented(t)
	v, before := r.loggedIn(), r.configuration()
	carol := r.client("carol", relaytest.UnlistedLAN)
	r.Refused(carol, 403, carol.Request("REGISTER", relaytest.DomainURI))

	v.ask(200, "POST /api/v1/clients", fmt.Sprintf(`{"name": "carol", "address": "%s", "identities": ["sip:carol@%s"]}`, relaytest.UnlistedLAN, labtest.Domain))
	r.Register(carol)

	v.ask(200, "DELETE /api/v1/clients/carol", "")
	r.Refused(carol, 403, carol.Request("REGISTER", relaytest.DomainURI))
	labtest.Equal(t, "the file's words", fmt.Sprint(strings.Fields(r.configuration())), fmt.Sprint(strings.Fields(before)))
}

const (
	firstPage = "http://192.168.77.1:8080"
	movedPage = "http://192.168.77.1:8081"
	movePage  = `"web.listen": "192.168.77.1:8081"`
)

func TestUnconfirmedMoveOfThePageIsUndone(t *testing.T) {
	r := startCommented(t, `web.confirm_within = "3s"`)
	v, before := r.loggedIn(), r.configuration()
	labtest.Contains(t, "the outcome", v.save(200, movePage), `"confirm_within":3`, `"restart":true`)
	labtest.Await(t, "the undo", func() bool { return r.configuration() == before })
	v.awaitStart(firstPage, 3)
	v.ask(409, "POST /api/v1/settings/confirm", "")
	r.gateway.AwaitService()
}

func TestMoveOfThePageOutlastsACrashOnlyIfConfirmed(t *testing.T) {
	r := startCommented(t, `web.confirm_within = "1h"`)
	v, before := r.loggedIn(), r.configuration()
	crash := func(base string) {
		r.gateway.Kill()
		r.gateway = r.StartOn(r.gateway.ConfigPath)
		v.awaitStart(base, 1)
	}
	v.restarting(movedPage, func() { v.save(200, movePage) })
	crash(firstPage)
	labtest.Equal(t, "the file", r.configuration(), before)
	labtest.Contains(t, "the log", r.gateway.Log(), "was not confirmed, and is undone")

	v.restarting(movedPage, func() { v.save(200, movePage) })
	v.ask(200, "POST /api/v1/settings/confirm", "")
	crash(movedPage)
	labtest.Equal(t, "the file", r.configuration(), strings.Replace(before, "'192.168.77.1:8080'", `"192.168.77.1:8081"`, 1))
}

func TestBackupResetSetUpAndRestore(t *testing.T) {
	r := startCommented(t, "qos.voice = 44")
	v, before, firstID := r.loggedIn(), r.configuration(), r.gateway.Status().Identity.ClientID
	backup := v.ask(200, "GET /api/v1/backup", "").text

	v.restarting(firstPage, func() { v.ask(200, "POST /api/v1/factory-reset", `{"password": "`+pagePassword+`"}`) })
	r.AwaitFault("not_set_up")
	labtest.Lacks(t, "the file", r.configuration(), labtest.Password, labtest.AccessToken, labtest.PublicID, relaytest.AliceID)
	v.ask(401, "GET /api/v1/settings", "")

	code, err := os.ReadFile(r.RunDir + "/setup-code")
	labtest.Must(t, err)
	v.ask(200, "POST /api/v1/setup", fmt.Sprintf(`{"code": %q, "password": "another password"}`, strings.TrimSpace(string(code))))
	values, err := json.Marshal(map[string]string{
		"core.proxy": "198.51.100.10", "core.domain": labtest.Domain, "core.psi": labtest.PSI, "identity.public_id": labtest.PublicID,
		"identity.mcptt_id": labtest.MCPTTID, "identity.password": labtest.Password, "identity.access_token": labtest.AccessToken,
	})
	labtest.Must(t, err)
	v.restarting(firstPage, func() { v.save(200, strings.Trim(string(values), "{}")) })
	secondID := r.gateway.AwaitService().Identity.ClientID
	if secondID == firstID {
		t.Error("the client ID has outlasted the reset")
	}
	r.Refused(r.Alice, 403, r.Alice.Request("REGISTER", relaytest.DomainURI))

	labtest.Contains(t, "the refusal", v.ask(422, "POST /api/v1/restore", backup[:len(backup)/2]).text, "damaged")
	v.restarting(firstPage, func() { v.ask(200, "POST /api/v1/restore", backup) }) // for qos.voice
	v.ask(200, "POST /api/v1/settings/confirm", "")
	labtest.Equal(t, "the file", r.configuration(), before)
	labtest.Equal(t, "the client ID", r.gateway.AwaitService().Identity.ClientID, secondID)
	r.Register(r.Alice)
}
