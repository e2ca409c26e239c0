package gateway_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"mcpttgw/internal/report/command"
	"mcpttgw/internal/sys/store"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt"
)

// The relay shares its loop with the hosted client, which saves to flash.
func TestASlowCardHoldsUpNeitherTheRelayNorTheEmergencyCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, `ptt.group = "sip:fire@`+labtest.Domain+`"`)
		slow := &store.Writer{Replace: func(path string, text []byte) error {
			time.Sleep(time.Second)
			return store.Replace(path, text)
		}}
		client, err := ptt.New(ptt.Options{
			Config: r.cfg, Loop: r.loop, Log: slog.New(slog.DiscardHandler), Health: r.health, Core: r.link,
			Listen: r.network.ListenUDP, Writer: slow,
		})
		labtest.Must(t, err)
		defer client.Wait()
		defer r.loop.Do(client.Close)
		r.loop.Do(func() { client.SetPath(r.link.Path()) })
		synctest.Wait()

		began := time.Now()
		var awaitSaves func()
		r.loop.Do(func() {
			labtest.Must(t, client.Do("test", command.Request{Name: "call emergency"}))
			awaitSaves = client.Saving()
		})
		labtest.Contains(t, "the hosted client's INVITE", r.Core.AwaitRequest("INVITE").Body, "<emergency-ind")
		r.Register(r.Alice)
		r.Outgoing(r.Alice).Connect()
		labtest.Equal(t, "the time until the emergency INVITE has gone, and a LAN client's call is up", time.Since(began), 0)

		awaitSaves()
		labtest.Equal(t, "the time until the command returns", time.Since(began), time.Second)
		saved, err := os.ReadFile(filepath.Join(r.cfg.StateDir, "ptt.json"))
		labtest.Must(t, err)
		labtest.Contains(t, "ptt.json", string(saved), `"emergency":true`)
	})
}
