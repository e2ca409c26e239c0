package browser_test

import (
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/body"
	"mcpttgw/internal/testbed/sim/client"
)

func commandIn(section, name string) string { return section + ` [data-key="` + name + `"]` }

func TestPrivateCallsAndTheirForwardings(t *testing.T) {
	r := newRig(t, withClient)
	alice, bob := r.member("alice", labtest.AliceAddr), r.member("bob", labtest.BobAddr)
	b := r.logIn()
	b.view("talk")
	b.click(commandIn("#private-orders", "call private"))
	b.await("#toast", "Fill in")
	b.click("#toast button")

	b.write("#private-user", "dave")
	b.click(commandIn("#private-orders", "call private"))
	_, err := bob.Answered(r.ctx)
	r.must(err)
	b.await("#own-calls", "bob", "Private", "1. Forwarded by dave to bob", "At once", "Floor free")
	b.inspect("forwarded")
	b.click(commandIn("#own-calls", "call end"))
	b.await("#own-calls", "No call")

	// Alice's call rings, and is sent on to bob by hand.
	outcome := make(chan error, 1)
	go func() {
		_, err := alice.CallPrivately(r.ctx, client.Private{To: []string{"gw1"}, Commencement: client.Manual})
		outcome <- err
	}()
	b.await("#own-calls", "alice", "Ringing")
	b.write("#private-user", "bob")
	b.click(commandIn("#private-orders", "call forward"))
	_, err = alice.AwaitNews(r.ctx, func(i body.Info) bool { return i.RequestType == body.ForwardRequest })
	r.must(err)
	if err := <-outcome; err == nil {
		t.Error("the call that was forwarded was also answered")
	}

	r.must(bob.Send(r.ctx, body.Info{RequestType: body.CallBackRequest, Urgency: "high", TimeOfRequest: "2026-03-01T12:00:00Z"}, "gw1"))
	b.await("#call-backs", "bob asks to be called back", "High urgency")
	b.click(commandIn("#call-backs", "call back"))
	ringing, err := bob.Ringing(r.ctx)
	r.must(err)
	ringing.Accept()
	b.await("#own-calls", "bob", "Private", "Floor free")
	b.awaitGone("#call-backs", "bob")
}

func TestAliasesAndRemoteControl(t *testing.T) {
	r := newRig(t, withClient)
	alice := r.member("alice", labtest.AliceAddr)
	b := r.logIn()
	b.view("talk")
	b.write("#alias", "pump1")
	b.click(commandIn("#alias-orders", "call activate"))
	b.await("#aliases", "pump1", "Activated")
	if r.gateway.Status().PTT.CallingAs == "" {
		b.click(commandIn("#aliases", "call as"))
	}
	b.await("#aliases", "Calls carry it")
	b.await("#arranged", "The location is not known")

	b.click("#remote summary")
	b.write("#remote-user", "alice")
	b.write("#remote-target", "command")
	b.inspect("remote-control")
	b.click(commandIn("#remote", "call remote-select"))
	_, err := alice.AwaitNews(r.ctx, func(i body.Info) bool {
		return i.RequestType == body.GroupChangeRequest && strings.HasPrefix(i.CallingGroup, "sip:command@")
	})
	r.must(err)

	b.click(commandIn("#aliases", "call deactivate"))
	b.awaitGone("#aliases", "pump1")
}
