package modem_test

import (
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"mcpttgw/internal/report/status"
	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

func TestSettingsReachTheModemOnce(t *testing.T) {
	r := newRig(t)
	r.core(lab.CoreAddr)
	modem := r.standIn(staticIPv4(lab.GatewayUplink), nil)
	r.start(`[modem]
username = "engine1"
password = "the-apn-password"
auth = "chap"
ip_type = "ipv4"
roaming = false
attach_apn = "attach"
technologies = ["4g", "5g"]
gnss = true`)
	r.awaitServiceAt(lab.GatewayUplink)
	labtest.Equal(t, "Connect's request", modem.request("Connect"),
		"map[allow-roaming:false allowed-auth:4 apn:mcx ip-type:1 password:the-apn-password user:engine1]")
	labtest.Equal(t, "the attach", modem.request("Attach"), "map[apn:attach ip-type:1]")
	modem.edit(func() {
		labtest.Equal[any](t, "the modes", modem.modem[modemInterface]["CurrentModes"], modes{mode4G | mode5G, mode5G})
		labtest.Equal[any](t, "the location sources", modem.modem[locationInterface]["Enabled"], uint32(0b11))
		labtest.Equal[any](t, "the signal's rate", modem.modem[signalInterface]["Rate"], uint32(5))
	})
	if shown := r.gateway.Log() + r.gateway.Command("status", "--json").Stdout; strings.Contains(shown, "the-apn-password") {
		t.Errorf("the password is shown:\n%s", shown)
	}

	r.gateway.Kill()
	r.gateway = r.StartOn(r.gateway.ConfigPath)
	r.awaitServiceAt(lab.GatewayUplink)
	r.gateway.Stop()
	labtest.Equal(t, "what the modem was asked", modem.asked(), "Modes Attach Enable Connect")

	r.start(`modem.technologies = "2g"`)
	r.awaitWarning("setting_refused")
	r.awaitServiceAt(lab.GatewayUplink)
}

func TestLiveCellIsReported(t *testing.T) {
	r, modem, core := kinds[0].connect(t)
	alice := r.call(core).alice
	stored := r.storedFiles()
	for _, c := range []struct {
		technology uint32
		cell       string
		channel    dict
		want       string
	}{
		{lte, "001,01,0,1A2D001,A1", nil, "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=00100100A11A2D001"},
		{lte | nr, "001,01,0,2B,A2", dict{"serving": true, "earfcn": uint32(38950)}, "3GPP-E-UTRAN-TDD;utran-cell-id-3gpp=00100100A2000002B"},
		{nr, "001,01,0,1A2D00123,1B2C3", dict{"serving": true, "nrarfcn": uint32(640000)}, "3GPP-NR-TDD;utran-cell-id-3gpp=00100101B2C31A2D00123"},
	} {
		modem.edit(func() {
			modem.modem[modemInterface]["AccessTechnologies"], modem.channel = c.technology, c.channel
			modem.modem[signalInterface]["Lte"] = dict{"rsrp": -80.0}
			modem.modem[signalInterface]["Nr5g"] = dict{"rsrp": -97.0, "rsrq": -11.5, "snr": 0.0}
			modem.modem[locationInterface]["Location"] = map[uint32]any{
				1: c.cell, 2: dict{"latitude": 48.85837, "longitude": -2.29448, "altitude": 33.5, "utc-time": "203015"},
			}
		})
		r.awaitAccess(c.want)
		labtest.Await(t, "a request with "+c.want, func() bool {
			request := alice.Pass(core, alice.Request("MESSAGE", labtest.PSI))
			core.Pass(alice, core.Reply(200, request))
			return request.Header("P-Access-Network-Info") == c.want
		})
	}

	labtest.Contains(t, "the status", strings.Join(strings.Fields(r.gateway.Command("status").Stdout), " "),
		"Example NR-1 "+imei+" connected ready", "Test Network nr 1B2C3/1A2D00123 -97.0 dBm -11.5 dB 0.0 dB", "48.85837 -2.29448 33.5 m 203015")
	report := r.gateway.Await("service", func(report status.Report) bool { return report.InService })
	labtest.Equal(t, "the number of calls", len(report.Calls), 1)
	var parts []string
	for _, s := range report.Health {
		parts = append(parts, string(s.Part))
	}
	labtest.Contains(t, "the chain", strings.Join(parts, " "), "modem sim network uplink core")
	labtest.Equal(t, "what is on flash", r.storedFiles(), stored)
}

// storedFiles lists state_dir, with the time of each last write.
func (r *rig) storedFiles() string {
	r.t.Helper()
	var list strings.Builder
	labtest.Must(r.t, filepath.Walk(r.StateDir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			list.WriteString(path + " " + info.ModTime().String() + "\n")
		}
		return err
	}))
	return list.String()
}
