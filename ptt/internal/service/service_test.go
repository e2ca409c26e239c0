package service_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"mcpttgw/internal/config"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/report/command"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/ptt/internal/service"
	"mcpttgw/ptt/internal/ua"
	"mcpttgw/ptt/internal/ua/uatest"
)

// A part notes in a shared log what it is told.
type part struct {
	service.Base
	name     string
	log      *[]string
	takes    bool // each MESSAGE
	commands command.List
}

func (p part) note(what string) { *p.log = append(*p.log, p.name+" "+what) }

func (p part) Authorised()             { p.note("authorised") }
func (p part) SignedOff()              { p.note("signed off") }
func (p part) Reconfigured(config.PTT) { p.note("reconfigured") }
func (p part) Status(*status.PTT)      { p.note("status") }
func (p part) Commands() command.List  { return p.commands }

func (p part) Message(tx *sipstack.ServerTx, _ ua.Body) bool {
	if p.note("message"); p.takes {
		tx.Respond(tx.Request.Response(200))
	}
	return p.takes
}

func TestEachServiceIsToldInOrder(t *testing.T) {
	var log []string
	list := service.List{part{name: "a", log: &log}, service.Base{}, part{name: "b", log: &log}}
	list.Authorised()
	list.Reconfigured(config.PTT{})
	list.Status(new(status.PTT))
	list.SignedOff()
	labtest.Equal(t, "the log", strings.Join(log, ", "),
		"a authorised, b authorised, a reconfigured, b reconfigured, a status, b status, a signed off, b signed off")
}

func TestFirstServiceThatTakesAMessageHasIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log []string
		r := uatest.New(t)
		r.Services = service.List{part{name: "a", log: &log}, part{name: "b", log: &log, takes: true}, part{name: "c", log: &log, takes: true}}
		r.Message(200, nil)
		labtest.Equal(t, "the log", strings.Join(log, ", "), "a message, b message")
	})
}

func TestMessageThatNoServiceTakesIsRefusedForItsRequestOrItsType(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := uatest.New(t)
		r.Services = service.List{service.Base{}}
		r.Message(403, mcpttinfo.Params{mcpttinfo.RequestType: "unheard-of"})
		refusal := r.Ask(415, r.Request("MESSAGE", peer.Multipart(uatest.Info(nil), uatest.SDP())))
		labtest.Equal(t, "Accept", refusal.Header("Accept"), mcpttinfo.ContentType)
	})
}

func TestCommandsAreListedByTopicAndThenByService(t *testing.T) {
	var names []string
	for _, c := range (service.List{
		part{commands: command.List{{Name: "z", Topic: command.Aliases}, {Name: "y"}}}, service.Base{}, part{commands: command.List{{Name: "x"}}},
	}).Commands() {
		names = append(names, c.Name)
	}
	labtest.Equal(t, "the order", strings.Join(names, " "), "y x z")
}
