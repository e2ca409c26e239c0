package config

import (
	"strings"
	"testing"
	"time"
)

var defaultModem = Modem{
	Auth: "auto", IPType: "ipv4v6", Roaming: true,
	Retry: 2 * time.Second, RetryMax: time.Minute, Silence: 30 * time.Second, StuckAfter: 2 * time.Minute,
}

func TestEveryModemKeyReachesItsField(t *testing.T) {
	got, err := inMemory(edit(t, `interface = "wan0"`, `driver = "modemmanager"`)+`[modem]
device = "490154203237518"
pin_file = "/pin"
apn = "mcx.example"
username = "u"
password = "p"
attach_apn = "attach"
attach_username = "au"
attach_password = "ap"
auth = "CHAP"
ip_type = "IPv6"
roaming = false
technologies = ["4G", "5g"]
gnss = true
retry = "1s"
retry_max = "2s"
silence = "3s"
stuck_after = "4s"
`, map[string]string{"/pin": "0042\n"}).load()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, Modem{
		Device: "490154203237518", PIN: "0042", Data: AccessPoint{"mcx.example", "u", "p"}, Attach: AccessPoint{"attach", "au", "ap"},
		Auth: "chap", IPType: "ipv6", Technologies: []string{"4g", "5g"}, GNSS: true,
		Retry: time.Second, RetryMax: 2 * time.Second, Silence: 3 * time.Second, StuckAfter: 4 * time.Second,
	}, got.Modem)
}

func TestBadModemSettings(t *testing.T) {
	for setting, want := range map[string]string{
		`pin = "987"`:            "modem.pin: does not give a PIN",
		`pin = "987 6"`:          "modem.pin: does not give a PIN",
		`pin = 9876`:             "modem.pin: is not text",
		`apn = 'a",b'`:           "modem.apn: is not an access point name",
		`device = "49 01"`:       "modem.device: is neither",
		`technologies = ["lte"]`: `write "2g" or "3g" or "4g" or "5g"`,
		`password = "987"`:       "modem.username: is missing",
		`attach_username = "u"`:  "modem.attach_apn: is missing",
		`retry = "2m"`:           "modem.retry: is longer than retry_max",
	} {
		_, err := inMemory(base+"[modem]\n"+setting+"\n", nil).load()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "987") {
			t.Errorf("%s gives %v, want %q and no secret", setting, err, want)
		}
	}
}
