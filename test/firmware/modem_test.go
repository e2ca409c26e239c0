//go:build firmware

package firmware_test

import (
	"context"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/atmodem"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/internal/testbed/sim/client"
)

// plugInModem has the guest's kernel play a USB device to itself: a serial port
// and an ECM network port, under Fibocom's vendor ID. The device's ends of them
// lead to the AT modem outside, and to the lab's core. eth1 leaves the gateway's
// namespace, so that there is no other way to the core.
const plugInModem = `set -e
modprobe -a dummy_hcd libcomposite option
mountpoint -q /sys/kernel/config || mount -t configfs configfs /sys/kernel/config
echo 2cb7 7e57 ff >/sys/bus/usb-serial/drivers/option1/new_id
mkdir /sys/kernel/config/usb_gadget/modem
cd /sys/kernel/config/usb_gadget/modem
echo 0x2cb7 >idVendor
echo 0x7e57 >idProduct
mkdir configs/c.1 functions/gser.at functions/ecm.data
ln -s functions/gser.at functions/ecm.data configs/c.1
echo dummy_udc.0 >UDC

systemd-run --quiet --unit at-port sh -c 'exec 3<>/dev/virtio-ports/at 4<>/dev/ttyGS0
	stty raw -echo <&4; cat <&3 >&4 & cat <&4 >&3'

ip netns add radio
ip -n radio link add air up type bridge
for port in eth1 $(cat functions/ecm.data/ifname); do
	ip link set "$port" netns radio
	ip -n radio link set "$port" master air up
done`

// Nothing that is plugged in here is there when the daemon starts.
func TestModemManagerFindsAUSBModem(t *testing.T) {
	g := newGuest(t)
	modem := atmodem.New()
	listener, err := net.Listen("unix", g.dir+"/at")
	g.must(err)
	modem.Serve(t, listener)
	g.putOnFAT("mcpttgw.toml", g.File("*.toml", strings.Replace(settings, `interface = "eth1"`, `driver = "modemmanager"

[modem]
apn = "mcx"
ip_type = "ipv4"

[audio]
input = "alsa:plughw:Loopback,1,0"
output = "alsa:plughw:Loopback,0,1"`, 1)))
	g.putOnFAT("hostapd.conf", g.File("*.conf", "interface=wlan0\nbridge=lan0\nssid=engine1\nhw_mode=g\nchannel=1\n"))
	g.allowSSH()
	g.powerOn("-chardev", "socket,id=at,path="+g.dir+"/at", "-device", "virtio-serial-pci", "-device", "virtserialport,chardev=at,name=at")
	g.awaitConsole(`Slot A is good`)
	g.awaitSSH()
	if user := g.sh("stat -c %U /proc/$(systemctl show -P MainPID mcpttgw)"); user != "mcpttgw" {
		t.Fatalf("the daemon runs as %s, and so not by leave of the polkit rule", user)
	}

	g.page.awaitStatus("the modem and the sound card to be missed", func(r status.Report) bool {
		return slices.ContainsFunc(r.Health, func(s health.State) bool { return s.Code == "no_modem" }) && has(r, health.Audio, health.Fault)
	})
	g.sh(plugInModem)
	g.simulate() // no sooner, or eth1 would take its only lease
	report := g.page.awaitStatus("service over the modem", func(r status.Report) bool {
		return r.InService && r.Modem != nil && r.Modem.State == "connected" && r.Modem.Operator != "" && r.Modem.RSRP != nil && r.Modem.Cell != ""
	})
	if m := report.Modem; m.IMEI != atmodem.IMEI || m.Operator != "Test Network" || m.PLMN != "00101" || m.Cell != "1A2D001" || *m.RSRP != -95 {
		t.Errorf("the modem is reported as %+v, with an RSRP of %v", *m, *m.RSRP)
	}
	if contexts := strings.Join(modem.Received("+CGDCONT="), " "); !strings.Contains(contexts, `"IP","mcx"`) {
		t.Errorf("the modem was given the contexts %s, want one for the APN mcx", contexts)
	}
	driver := g.sh("basename $(readlink /sys/class/net/" + report.Uplink.Interface + "/device/driver)")
	if driver != "cdc_ether" || report.Uplink.Address != lab.GatewayUplink.String() {
		t.Errorf("the uplink is %+v, of the driver %s; want the core's lease on the USB modem's port", report.Uplink, driver)
	}
	g.relayVoice()
	if line := regexp.MustCompile(`.*Rejected send message.*`).FindString(g.console()); line != "" {
		t.Errorf("the bus's policy lacks something: %s", line)
	}

	g.sh("modprobe snd-aloop")
	g.page.awaitStatus("the microphone and the speaker to work", func(r status.Report) bool { return has(r, health.Audio, health.OK) })
	g.sh("grep RUNNING /proc/asound/Loopback/pcm1c/sub0/status")

	g.sh("modprobe mac80211_hwsim radios=1")
	g.awaitConsole(`wlan0: AP-ENABLED`)
	g.sh("test -e /sys/class/net/lan0/brif/wlan0")
}

func has(r status.Report, part health.Part, level health.Level) bool {
	return slices.ContainsFunc(r.Health, func(s health.State) bool { return s.Part == part && s.Level == level })
}

// relayVoice has alice, on the LAN, and bob, beyond the uplink, each talk to the other.
func (g *guest) relayVoice() {
	g.t.Helper()
	ctx, cancel := context.WithTimeout(g.t.Context(), 3*labtest.Patience)
	defer cancel()
	bob := g.member(ctx, "bob", g.Core, core)
	alice := g.member(ctx, "alice", g.alice, netip.AddrPortFrom(lab.GatewayLAN, 5060))
	atAlice, err := alice.Call(ctx, "fire")
	g.must(err)
	atBob, err := bob.Answered(ctx)
	g.must(err)
	for _, turn := range []struct {
		name             string
		talker, listener *client.Call
	}{{"alice", atAlice, atBob}, {"bob", atBob, atAlice}} {
		const frames = 25
		g.must(turn.talker.RequestFloor(ctx))
		_, err := turn.talker.Speak(ctx, frames)
		g.must(err)
		g.must(turn.listener.AwaitFrames(ctx, turn.name, frames))
		g.must(turn.talker.ReleaseFloor(ctx))
	}
	g.must(atAlice.HangUp(ctx))
}
