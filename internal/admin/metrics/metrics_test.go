package metrics

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"mcpttgw/internal/report/health"
	"mcpttgw/internal/report/status"
)

// private stands in every field that must not reach a label.
const private = "PRIVATE"

var full = status.Report{
	Version: "1.2", InService: true,
	Health:   []health.State{health.Core.Working(private), health.SIM.Failed("no_sim", private, private)},
	Uplink:   status.Uplink{Address: private, Proxy: private, Access: private},
	Identity: status.Identity{PublicID: private, MCPTTID: private, ClientID: private, Registered: true},
	Modem: &status.Modem{
		IMEI: private, Operator: private, Cell: private, RSRP: new(-97.5), RSRQ: new(-11.0), SINR: new(8.0),
		Position: &status.Position{Latitude: 48.137154, Longitude: 11.576124},
	},
	PTT:   &status.PTT{Selected: private, Groups: []status.Group{{ID: private, Affiliation: "affiliated"}, {ID: private}}},
	Board: &status.Board{Celsius: new(51.0)},
	Relay: status.Relay{
		Clients: []status.Client{{Name: private, Address: private, Registered: true}, {Name: private}},
		Refused: []status.Refusal{{Address: private, MAC: private, Identity: private}},
		Calls: []status.Call{{
			CallID: private, Client: private, Peer: private, State: "confirmed", Floor: status.FloorTaken, Talker: private,
			Streams: []status.Stream{{Media: private, Kernel: true}, {Kernel: true}, {}},
		}},
		Counters: status.Counters{Relayed: 12, Strangers: 3},
	},
}

// scrape returns text that Prometheus's own parser and linter accept.
func scrape(t *testing.T, r status.Report) string {
	t.Helper()
	w := httptest.NewRecorder()
	Handler(func() status.Report { return r }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	problems, err := promlint.New(strings.NewReader(w.Body.String())).Lint()
	if w.Code != http.StatusOK || err != nil || len(problems) > 0 {
		t.Fatalf("status %d, error %v, problems %v in\n%s", w.Code, err, problems, w.Body)
	}
	return w.Body.String()
}

func TestMetricsFollowTheReportAndNameNobody(t *testing.T) {
	text := scrape(t, full)
	for _, line := range []string{
		`build_info{version="1.2"} 1`, "in_service 1", "registered 1", "authorised 0",
		`part_working{part="core"} 1`, `part_working{part="sim"} 0`, `part_state{code="no_sim",level="fault",part="sim"} 1`,
		"clients 2", "clients_registered 1", `calls{state="confirmed"} 1`, `calls{state="early"} 0`, "calls_floor_taken 1",
		`media_streams{by="kernel"} 2`, `media_streams{by="daemon"} 1`, "requests_relayed_total 12", "strangers_total 3",
		"modem_rsrp_dbm -97.5", "hosted_groups_affiliated 1", "board_temperature_celsius 51",
	} {
		if !strings.Contains(text, "\nmcpttgw_"+line+"\n") {
			t.Errorf("there is no line mcpttgw_%s", line)
		}
	}
	if !strings.Contains(text, "\nprocess_resident_memory_bytes ") {
		t.Error("the process's metrics are missing")
	}
	if found := regexp.MustCompile(`.*(` + private + `|48\.137|11\.576).*`).FindString(text); found != "" {
		t.Errorf("this tells too much: %s", found)
	}
}

func TestLabelStaysText(t *testing.T) {
	if text := scrape(t, status.Report{Version: "a\"} 1\n\\b"}); !strings.Contains(text, `{version="a\"} 1\n\\b"} 1`) {
		t.Errorf("the version is not escaped:\n%s", text)
	}
}

func TestWhatIsNotMeasuredIsLeftOut(t *testing.T) {
	if text := scrape(t, status.Report{Modem: &status.Modem{}}); strings.Contains(text, "rsrp") || strings.Contains(text, "hosted") {
		t.Errorf("there are metrics of what is not there:\n%s", text)
	}
}

func TestManualNamesEveryMetric(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile(`# TYPE (?:mcpttgw_)?(\w+)`).FindAllStringSubmatch(scrape(t, full), -1) {
		if !regexp.MustCompile("`" + m[1] + "[`{]").Match(manual) {
			t.Errorf("docs/operations.md lacks %s", m[1])
		}
	}
}
