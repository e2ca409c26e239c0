package registration_test

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/config"
	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/registration"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua/uatest"
)

// A rig is also the Service's dependants and its tokens.
type rig struct {
	*uatest.Rig
	registration *registration.Service
	told         string
	token        config.Secret
	renewing     bool
}

func (r *rig) Authorised()                { r.told = "authorised" }
func (r *rig) SignedOff()                 { r.told = "signed off" }
func (r *rig) Token() config.Secret       { return r.token }
func (r *rig) Refused(config.Secret) bool { return r.renewing }

// newRig returns a rig whose first REGISTER has been sent.
func newRig(t *testing.T, overrides ...string) *rig {
	t.Helper()
	r := &rig{Rig: uatest.New(t, overrides...), token: "first"}
	r.registration = registration.New(r.Agent, r)
	r.registration.UseTokens(r)
	r.Services = service.List{r.registration}
	r.Do(func() { r.registration.PathChanged(corelink.Path{}) })
	return r
}

// grant answers the REGISTER and the PUBLISH of one round.
func (r *rig) grant() {
	r.Reply(200, r.Server.TakeOne("REGISTER"), "Expires: 600")
	r.Reply(200, r.Server.TakeOne("PUBLISH"), "SIP-ETag: one")
}

func (r *rig) changePath(change func(*corelink.Path)) {
	r.Do(func() {
		old := r.Agent.Path
		change(&r.Agent.Path)
		r.registration.PathChanged(old)
	})
}

func (r *rig) changeToken(token config.Secret) {
	r.Do(func() {
		r.token = token
		r.registration.TokenChanged()
	})
}

func TestServiceBeginsOnlyWithTheAuthorisation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Reply(200, r.Server.TakeOne("REGISTER"), "Service-Route: <sip:home;lr>")
		labtest.Equal(t, "being registered", r.registration.Registered(), true)
		labtest.Equal(t, "being in service", r.Agent.Authorised, false)
		publish := r.Server.TakeOne("PUBLISH")
		labtest.Equal(t, "the route", publish.Header("Route"), "<sip:home;lr>")
		r.Reply(200, publish)
		labtest.Equal(t, "being in service once authorised", r.Agent.Authorised, true)
		labtest.Equal(t, "what the dependants are told", r.told, "authorised")
	})
}

func TestRefreshFollowsTheClientsOwnBinding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		register := r.Server.TakeOne("REGISTER")
		r.Reply(200, register, "Contact: "+register.Header("Contact")+";expires=600", "Contact: <sip:gw1@192.0.2.1>;expires=10")
		r.Reply(200, r.Server.TakeOne("PUBLISH"))
		r.Sleep(5*time.Minute - time.Second)
		r.Server.TakeNone("REGISTER")
		r.Sleep(time.Second)
		labtest.Equal(t, "the Call-ID of the refresh", r.Server.TakeOne("REGISTER").CallID(), register.CallID())
	})
}

func TestIntervalThatIsTooBriefIsRaisedOnlyIfThatHelps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Reply(423, r.Server.TakeOne("REGISTER"), "Min-Expires: 7200")
		again := r.Server.TakeOne("REGISTER")
		labtest.Equal(t, "Expires", again.Header("Expires"), "7200")
		r.Reply(423, again, "Min-Expires: 7200")
		r.Retried(time.Second, "REGISTER")
	})
}

func TestEachFailureOfARegisterHasItsRemedy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for code, words := range map[int]string{200: "no time", 403: "identity.password", 404: "core.domain", 503: "core.domain"} {
			r := newRig(t)
			r.Reply(code, r.Server.TakeOne("REGISTER"), "Expires: 0")
			state := r.Health(health.Registration)
			labtest.Contains(t, "the health", state.Text+state.Remedy, words)
			labtest.Equal(t, fmt.Sprint("trying another proxy after ", code), r.Skips > 0, code == 503)
		}
	})
}

func TestSilentCoreIsNotSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Sleep(uatest.Timeout)
		labtest.Equal(t, "the health", r.Health(health.Registration).Code, "registration_timeout")
		labtest.Equal(t, "the number of skips", r.Skips, 0)
	})
}

func TestRefusedAuthorisationIsAskedForAgainWithNoNewRegister(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Reply(200, r.Server.TakeOne("REGISTER"))
		r.Reply(403, r.Server.TakeOne("PUBLISH"), "Retry-After: 60")
		labtest.Equal(t, "the health", r.Health(health.Authorisation).Code, "authorisation_refused")
		r.Retried(time.Minute, "PUBLISH")
		r.Server.TakeNone("REGISTER")
	})
}

func TestRefusedSettingsDoNotUndoAnAuthorisationByRegister(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, `identity.authorise_with = "register"`)
		register := r.Server.TakeOne("REGISTER")
		r.Says(register, mcpttinfo.Params{mcpttinfo.AccessToken: "first"})
		r.Reply(200, register)
		publish := r.Server.TakeOne("PUBLISH")
		r.Says(publish, mcpttinfo.Params{mcpttinfo.AccessToken: ""})
		r.Reply(403, publish)
		labtest.Equal(t, "being in service", r.Agent.Authorised, true)
	})
}

func TestCoreThatFallsSilentEndsTheServiceAndOneThatWakesIsTriedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.grant()
		r.changePath(func(p *corelink.Path) { p.Dead = true })
		labtest.Equal(t, "what the dependants are told", r.told, "signed off")
		r.Server.TakeNone("REGISTER")
		r.changePath(func(p *corelink.Path) { p.Dead = false })
		r.Server.TakeOne("REGISTER")
	})
}

func TestCoreThatWakesWithAChallengeIsNotAskedAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.changePath(func(p *corelink.Path) { p.Dead = true })
		r.Server.TakeOne("REGISTER")
		r.Reply(401, r.Retried(time.Second, "REGISTER"), `WWW-Authenticate: Digest realm="home", nonce="n"`)
		r.changePath(func(p *corelink.Path) { p.Dead = false })
		r.grant()
		labtest.Equal(t, "being in service", r.Agent.Authorised, true)
	})
}

func TestOnlyAReloadOfWhatTheServerKnowsRegistersAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.grant()
		for _, c := range []struct {
			override  string
			registers int
		}{{"ptt.calls = 3", 0}, {`identity.password = "new"`, 1}} {
			old := r.Configure(c.override)
			r.Do(func() { r.registration.ConfigChanged(old) })
			labtest.Equal(t, "the REGISTERs after "+c.override, len(r.Server.TakeAll("REGISTER")), c.registers)
			labtest.Equal(t, "being in service", r.Agent.Authorised, true)
		}
	})
}

func TestServiceOutlastsOneRefusedTokenButNotTwo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.renewing = true
		r.grant()
		for _, token := range []config.Secret{"second", "third"} {
			labtest.Equal(t, "being in service", r.Agent.Authorised, true)
			r.changeToken(token)
			r.Reply(403, r.Server.TakeOne("PUBLISH"))
		}
		labtest.Equal(t, "being in service after two", r.Agent.Authorised, false)
	})
}

func TestEndOfTheSignInLogsOffAndKeepsTheBinding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Agent.Config.Identity.AccessToken = "" // as it may be with a [signin]
		r.grant()
		r.changeToken("")
		labtest.Equal(t, "Expires", r.Server.TakeOne("PUBLISH").Header("Expires"), "0")
		labtest.Equal(t, "what the dependants are told", r.told, "signed off")
		labtest.Equal(t, "being registered", r.registration.Registered(), true)
	})
}

func TestOnlyTheUsersOwnMigrationIsEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const home = "sip:engine1@home.example.org"
		r := newRig(t, `identity.primary_mcptt_id = "`+home+`"`)
		r.grant()
		end := mcpttinfo.Params{
			mcpttinfo.ReqType: "migration-service-deauthorisation-notification", mcpttinfo.PrimaryID: uatest.Ann,
			mcpttinfo.PartnerID: labtest.MCPTTID,
		}
		r.Message(403, end)
		labtest.Equal(t, "being in service", r.Agent.Authorised, true)
		end[mcpttinfo.PrimaryID] = home
		r.Message(200, end)
		labtest.Equal(t, "the health", r.Health(health.Authorisation).Code, "migration_ended")
		r.changeToken("second")
		r.Server.TakeNone("REGISTER")
	})
}

func TestClientIDIsNotReplacedWhenItsFileCannotBeRead(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	labtest.Must(t, os.Mkdir(filepath.Join(dir, "client.json"), 0o700))
	if id, err := registration.LoadClientID(dir, log); !errors.Is(err, syscall.EISDIR) {
		t.Errorf("LoadClientID gives %q and %v", id, err)
	}
}

func TestEmptyClientIDIsReplacedOnce(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	labtest.Must(t, os.WriteFile(filepath.Join(dir, "client.json"), []byte(`{"version":1,"data":{}}`), 0o600))
	first, err := registration.LoadClientID(dir, log)
	labtest.Must(t, err)
	second, err := registration.LoadClientID(dir, log)
	labtest.Must(t, err)
	labtest.Equal(t, "the second ID", second, first)
	labtest.Equal(t, "being the nil UUID", strings.HasSuffix(first, "-000000000000"), false)
}
