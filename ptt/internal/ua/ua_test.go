package ua_test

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

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/mcptt/warning"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/ua"
	"mcpttgw/ptt/internal/ua/uatest"
)

func TestSameIgnoresSpellingButNotTheUsersCase(t *testing.T) {
	for other, want := range map[string]bool{"sip:ann@EXAMPLE.org;transport=tcp": true, "sip:Ann@example.org": false, "": false} {
		labtest.Equal(t, "being the same as "+other, ua.Same("sip:ann@example.org", other), want)
	}
	labtest.Equal(t, "nothing being the same as nothing", ua.Same("", ""), false)
}

func TestURIThatCannotBeCalledIsDropped(t *testing.T) {
	labtest.Equal(t, "a user's", ua.ValidURI(uatest.Ann), uatest.Ann)
	for _, text := range []string{"tel:112", "sip:example.org", uatest.Ann + "?Subject=x", "sip:" + strings.Repeat("a", 256) + "@example.org"} {
		labtest.Equal(t, text, ua.ValidURI(text), "")
	}
}

func TestUserIsNamedWithOrWithoutSchemeAndDomain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		for name, want := range map[string]string{
			"ann": uatest.Ann, uatest.Ann: uatest.Ann, "ann@example.org": "sip:ann@example.org", "tel:112": "", `a"b`: "", "": "",
		} {
			got, err := r.Agent.UserNamed(name)
			labtest.Equal(t, "the user "+name, got, want)
			labtest.Equal(t, "the failure of "+name, err != nil, want == "")
		}
	})
}

func TestNoticesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		for i := range 21 {
			r.Agent.Notify(fmt.Sprint(i, " ", strings.Repeat("é", 1000)))
		}
		notices := r.Agent.Notices()
		labtest.Equal(t, "their number", len(notices), 20)
		labtest.Equal(t, "the oldest", notices[0].Text[:2], "1 ")
		labtest.Equal(t, "the latest, cut within a letter", notices[19].Text, "20 "+strings.Repeat("é", 510)+"\uFFFD")
	})
}

func TestEachWarningOfAResponseCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		resp := uatest.Response(200, uatest.Warning(string(warning.InfoPending)), uatest.Warning("1200"))
		labtest.Equal(t, "warning of the first", warning.In(resp.Message, warning.InfoPending), true)
		labtest.Equal(t, "warning of a code that only begins alike", warning.In(resp.Message, warning.NotAffiliated), false)
		r.Agent.ShowWarning(resp)
		r.Told("1200")
		labtest.Equal(t, "the number shown", len(r.Agent.Notices()), 1)
	})
}

func TestMessageToAUserThatIsNotTakenIsANotice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		var outcomes []bool
		r.Do(func() {
			r.Agent.MessageUser("sip:a&b@example.org", "Asking", nil, func(taken bool) { outcomes = append(outcomes, taken) })
		})
		labtest.Contains(t, "the list", r.Server.TakeOne("MESSAGE").Body, `uri="sip:a&amp;b@example.org"`)
		r.Sleep(uatest.Timeout)
		r.Told("Asking failed: the SIP core does not answer.")
		labtest.Equal(t, "the outcomes", fmt.Sprint(outcomes), "[false]")
	})
}

var encrypted = peer.Body{Type: mcpttinfo.ContentType, Text: `<mcpttinfo><mcptt-Params><mcptt-calling-user-id type="Encrypted">` +
	`sip:cipher@example.org</mcptt-calling-user-id></mcptt-Params></mcpttinfo>`}

func TestRequestThatNeedsAKeyIsRefusedWithItsOwnWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		for _, c := range []struct {
			body            peer.Body
			code            int
			warning, health string
		}{
			{encrypted, 403, "140 ", "body_encrypted"},
			{peer.Body{Type: "application/pidf+xml", Text: "<\x00E\x00ncryptedData/>"}, 403, "140 ", "body_encrypted"},
			{peer.Body{Type: "application/pidf+xml", Text: "<ds:Signature/>"}, 403, "139 ", "body_signed"},
			{peer.Body{Type: peer.SDPType, Text: "v=0\r\na=key-mgmt:mikey AQ=="}, 488, "136 ", "key_offered"},
		} {
			refusal := r.Ask(c.code, r.Request("MESSAGE", peer.Multipart(uatest.Info(nil), c.body)))
			labtest.Contains(t, "the warning", refusal.Header("Warning"), c.warning)
			labtest.Equal(t, "the health", r.Health(health.Protection).Code, c.health)
		}
	})
}

func TestProtectedByeGoesOnWithoutItsXML(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		r.Unclaimed = func(tx *sipstack.ServerTx, body ua.Body) {
			labtest.Equal(t, "the caller", body.Info.Text(mcpttinfo.CallingUser), "")
			labtest.Equal(t, "the XML", body.Text(mcpttinfo.ContentType), "")
			tx.Respond(tx.Request.Response(200))
		}
		r.Ask(200, r.Request("BYE", encrypted))
	})
}

func TestWarningOfProtectionEndsWithAReadableBodyOrAfterAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		for _, end := range []func(){func() { r.Message(403, nil) }, func() { r.Sleep(time.Minute) }} {
			r.Ask(403, r.Request("MESSAGE", encrypted))
			r.Sleep(59 * time.Minute)
			labtest.Equal(t, "the health", r.Health(health.Protection).Level, health.Warning)
			end()
			labtest.Equal(t, "the health afterwards", r.Health(health.Protection).Level, health.OK)
		}
	})
}

func TestMissingOrDamagedFileHoldsNothingButAnUnreadableOneIsAnError(t *testing.T) {
	file := store.File[int]{Path: filepath.Join(t.TempDir(), "number.json"), Version: 1}
	load := func() error {
		value, err := ua.Load(file, slog.New(slog.DiscardHandler), "the number", "The number is lost.")
		labtest.Equal(t, "the value", value, 0)
		return err
	}
	labtest.Must(t, load())
	labtest.Must(t, os.WriteFile(file.Path, []byte("torn"), 0o600))
	labtest.Must(t, load())
	aside, err := os.ReadFile(file.Path + ".damaged")
	labtest.Must(t, err)
	labtest.Equal(t, "what is set aside", string(aside), "torn")
	labtest.Must(t, os.Mkdir(file.Path, 0o700))
	labtest.Equal(t, "the error of a folder", errors.Is(load(), syscall.EISDIR), true)
}

func TestSlowSaveHoldsUpOnlyThoseWhoWaitForItAndItsFailureIsANotice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, began := uatest.New(t), time.Now()
		r.Agent.Writer.Replace = func(string, []byte) error {
			time.Sleep(time.Second)
			return syscall.ENOSPC
		}
		r.Do(func() { ua.Save(r.Agent, store.File[int]{Path: "number.json"}, 1, "The number") })
		r.Do(r.Agent.BeginCommand)
		r.Agent.CommandSaves()()
		labtest.Equal(t, "the wait for later saves", time.Since(began), 0)
		r.Agent.Writer.Flush()
		labtest.Equal(t, "the wait for all", time.Since(began), time.Second)
		r.Told("The number will not outlast a restart")
	})
}
