package ptt_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/core/corelink"
	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/trace"
	"mcpttgw/internal/sip/sipmsg"
	"mcpttgw/internal/sip/sipstack"
	"mcpttgw/internal/sys/loop"
	"mcpttgw/internal/testbed/hostedtest"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/lab/peer"
	"mcpttgw/internal/testbed/siptest"
	"mcpttgw/ptt"
)

// A crew is many clients that share one loop, one link to the core and one range of ports.
type crew struct {
	loop    loop.Loop
	clients map[string]*ptt.Client // by the user of their Contact
}

func startCrew(t *testing.T, network *siptest.Network, size int) *crew {
	t.Helper()
	c, log, recorder := &crew{clients: map[string]*ptt.Client{}}, slog.New(slog.DiscardHandler), trace.New()
	link := corelink.New(corelink.Options{
		Config: labtest.LoadConfig(t, t.TempDir(), hostedtest.BaseConfig, rareKeepAlives),
		Loop:   &c.loop, Log: log, Health: health.New(log), Trace: recorder, Network: network,
		Handle: func(tx *sipstack.ServerTx) {
			uri, _ := sipmsg.ParseURI(tx.Request.URI)
			c.clients[uri.User].Handle(tx)
		},
		Changed: func(path corelink.Path) {
			for _, client := range c.clients {
				client.SetPath(path)
			}
		},
	})
	for i := range size {
		user := fmt.Sprint("member", i)
		identity := fmt.Sprintf(`identity = {public_id = "sip:%[1]s@%[2]s", mcptt_id = "sip:%[1]s@%[2]s"}`, user, labtest.Domain)
		client, err := ptt.New(ptt.Options{
			Config: labtest.LoadConfig(t, t.TempDir(), hostedtest.BaseConfig, identity), Loop: &c.loop, Log: log, Health: health.New(log), Core: link,
			Trace: recorder, Terminal: newTerminal(t), Listen: network.ListenUDP,
		})
		labtest.Must(t, err)
		c.clients[user] = client
	}
	t.Cleanup(func() {
		c.loop.Stop(func() {
			for _, client := range c.clients {
				client.Close()
			}
			link.Close()
		})
		for _, client := range c.clients {
			client.Wait()
		}
		link.Wait()
	})
	var err error
	c.loop.Do(func() { err = link.SetUplink(uplinkAt(lab.GatewayUplink), labtest.AccessType, nil) })
	labtest.Must(t, err)
	return c
}

// count returns for how many of the clients something holds.
func (c *crew) count(holds func(*ptt.Client) bool) (n int) {
	synctest.Wait()
	c.loop.Do(func() {
		for _, client := range c.clients {
			if holds(client) {
				n++
			}
		}
	})
	return n
}

func TestThirtyTwoClientsShareALoopAndALink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 32
		network, began := siptest.New(), time.Now()
		r := &rig{Rig: hostedtest.New(t, nil), network: network}
		r.Serve(network.Host(lab.CoreAddr))
		c := startCrew(t, network, size)
		labtest.Pass(3 * time.Hour)
		labtest.Equal(t, "the number that are authorised", c.count((*ptt.Client).Authorised), size)
		registers := map[string][]sent{}
		for _, m := range r.sent(peer.IsMethod("REGISTER")) {
			registers[m.Header("To")] = append(registers[m.Header("To")], m)
		}
		labtest.Equal(t, "the number of users that register", len(registers), size)
		for user, own := range registers {
			keptUp(t, "the registration of "+user, own, began, checkEvery+time.Nanosecond, 1)
		}

		// All press at once. Each gets a call and ports of its own, and is heard.
		labtest.Equal(t, "the number of presses", c.count(func(client *ptt.Client) bool { return client.Press("test") == nil }), size)
		var calls []*hostedtest.Call
		ports := map[netip.AddrPort]bool{}
		for range size {
			call := r.Called()
			calls, ports[call.ClientStreams[0].Addr] = append(calls, call), true
		}
		labtest.Equal(t, "the number of voice ports", len(ports), size)
		for _, call := range calls {
			call.AcceptWithFloor()
		}
		for _, call := range calls {
			call.Hear()
		}
		for i, call := range calls {
			call.HangUp()
			labtest.Equal(t, "the number in a call", c.count(func(client *ptt.Client) bool { return len(client.Status().Calls) > 0 }), size-i-1)
		}
		r.CheckWire(network.Packets())
	})
}
