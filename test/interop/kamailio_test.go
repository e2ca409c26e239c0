package interop_test

import (
	"bytes"
	"encoding/hex"
	"io"
	"mime"
	"mime/multipart"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mcpttgw/internal/testbed/lab"
	"mcpttgw/internal/testbed/lab/labtest"
)

// kamailio is the core of testdata/kamailio.cfg.
type kamailio struct {
	*labtest.Process

	t *testing.T
}

func (r *rig) startKamailio(algorithm string, args ...string) *kamailio {
	r.t.Helper()
	dir := r.t.TempDir()
	k := &kamailio{t: r.t, Process: r.Spawn(r.Core, exec.Command("kamailio", append(args,
		"-f", "testdata/kamailio.cfg", "-A", "ALGORITHM="+strconv.Quote(algorithm), "-DD", "-E", "-m", "16", "-Y", dir)...))}
	// It binds TCP after UDP, and the kernel queues requests until it reads them.
	labtest.Await(r.t, "Kamailio to listen", func() bool {
		if !k.Running() {
			r.t.Fatal("Kamailio ended at its start")
		}
		return r.Run(r.Core, "ss", "-Hltn", "sport", "5060") != ""
	})
	return k
}

// A request is one that Kamailio accepted, as its own parser read it. A header
// that is absent is empty.
type request struct {
	method, user, source, transport string
	vias                            string // how many
	route, access, proxyAuth        string
	contentType                     string
	body                            []byte
}

// info returns the mcptt-info document, which is the body or one of its parts.
func (r request) info(t *testing.T) []byte {
	t.Helper()
	mediaType, params, err := mime.ParseMediaType(r.contentType)
	labtest.Must(t, err)
	if mediaType == infoType {
		return r.body
	}
	parts := multipart.NewReader(bytes.NewReader(r.body), params["boundary"])
	for {
		part, err := parts.NextRawPart()
		if err != nil {
			t.Fatalf("looking for mcptt-info: %v, in:\n%s", err, r.body)
		}
		if part.Header.Get("Content-Type") == infoType {
			info, err := io.ReadAll(part)
			labtest.Must(t, err)
			return info
		}
	}
}

func (k *kamailio) requests() []request {
	k.t.Helper()
	var requests []request
	for line := range strings.Lines(k.Log()) {
		_, fields, found := strings.Cut(line, "accepted\t")
		fields, whole := strings.CutSuffix(fields, "\n")
		if !found || !whole {
			continue
		}
		f := strings.Split(strings.ReplaceAll(fields, "<null>", ""), "\t")
		if len(f) != 10 {
			k.t.Fatalf("cannot read Kamailio's line %q", line)
		}
		body, err := hex.DecodeString(f[9])
		labtest.Must(k.t, err)
		requests = append(requests, request{f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], body})
	}
	return requests
}

// await returns the first request that matches.
func (k *kamailio) await(what string, matches func(request) bool) (found request) {
	k.t.Helper()
	labtest.Await(k.t, "Kamailio to accept "+what, func() bool {
		requests := k.requests()
		i := slices.IndexFunc(requests, matches)
		if i >= 0 {
			found = requests[i]
		}
		return i >= 0
	})
	return found
}

func (k *kamailio) awaitFrom(user, method string) request {
	k.t.Helper()
	return k.await(method+" from "+user, func(r request) bool { return r.user == user && r.method == method })
}

// checkRelayed checks that each of a LAN user's methods arrived as if from a UE
// at the gateway's address.
func (k *kamailio) checkRelayed(u user, methods ...string) {
	k.t.Helper()
	for _, method := range methods {
		r := k.awaitFrom(u.name, method)
		access := labtest.AccessType
		if method == "ACK" {
			access = ""
		}
		if r.source != lab.GatewayUplink.String() || r.vias != "1" || r.access != access {
			k.t.Errorf("%s's %s came from %s with %s Via and access %q; want the uplink, 1 and %q", u.name, method, r.source, r.vias, r.access, access)
		}
		if strings.Contains(r.proxyAuth, `realm="mcpttgw"`) {
			k.t.Errorf("%s's %s brought the core credentials for the gateway: %s", u.name, method, r.proxyAuth)
		}
	}
}
