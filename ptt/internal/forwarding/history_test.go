package forwarding_test

import (
	"fmt"
	"strings"
	"testing"

	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/testbed/lab/labtest"
	"mcpttgw/ptt/internal/forwarding"
)

func read(t *testing.T, params mcpttinfo.Params) forwarding.History {
	t.Helper()
	info, err := mcpttinfo.Parse(params.String(), "", 32)
	labtest.Must(t, err)
	return forwarding.Read(info)
}

func step(by, reason string) mcpttinfo.Params {
	return mcpttinfo.Params{mcpttinfo.EntryURI: by, forwarding.Reason: reason}
}

// steps describes a History, as in "1 ann immediate, 2 ben no-answer".
func steps(h forwarding.History) string {
	var texts []string
	for _, f := range h.Status().Forwardings {
		texts = append(texts, fmt.Sprint(f.Number, " ", f.By, " ", f.Reason))
	}
	return strings.Join(texts, ", ")
}

func TestCalleeReadsBothListsInTheOrderOfForwarding(t *testing.T) {
	written := forwarding.History{}.Extend(step("ann", "immediate")).Extend(step("ben", "no-answer")).Extend(step("cat", "immediate"))
	labtest.Equal(t, "the steps", steps(read(t, written.Params())), "1 ann immediate, 2 ben no-answer, 3 cat immediate")
}

func TestOnlyAForwardingThatIsNotImmediateSpendsTheCall(t *testing.T) {
	for reason, want := range map[string]bool{"immediate": false, "migrated": false, "no-answer": true, forwarding.ManualInput: true} {
		labtest.Equal(t, "being spent by "+reason, read(t, forwarding.History{}.Extend(step("ann", reason)).Params()).LimitReached, want)
	}
}

func TestMigrationIsCountedButNotListed(t *testing.T) {
	h := forwarding.History{}.Extend(step("ann", "migrated")).Extend(step("ben", "immediate"))
	labtest.Equal(t, "the count", h.Count(), 2)
	labtest.Equal(t, "the steps that are sent", steps(read(t, h.Params())), "2 ben immediate")
}

func TestExtendChangesNeitherItsHistoryNorItsEntry(t *testing.T) {
	entry := step("ann", "immediate")
	base := forwarding.History{}.Extend(entry).Extend(entry).Extend(entry)
	first := base.Extend(step("ben", "immediate"))
	base.Extend(step("cat", "immediate"))
	labtest.Contains(t, "the steps", steps(first), "4 ben")
	labtest.Contains(t, "the steps that are sent", steps(read(t, first.Params())), "4 ben")
	labtest.Equal(t, "the entry's number", entry[forwarding.Number], "")
}

func TestOnlyTheLatestSixteenForwardingsAreRead(t *testing.T) {
	var h forwarding.History
	for range 20 {
		h = h.Extend(step("ann", "immediate"))
	}
	got := read(t, h.Params())
	labtest.Equal(t, "the count", got.Count(), 16)
	labtest.Equal(t, "the first number", got.Status().Forwardings[0].Number, 5)
}

func TestReasonHasTheSchemasSpelling(t *testing.T) {
	for text, want := range map[string]string{"NoAnswer": "no-answer", "Manual-Input": forwarding.ManualInput, "busy": "", "": ""} {
		labtest.Equal(t, text, forwarding.ReasonNamed(text), want)
	}
}
