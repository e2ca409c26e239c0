package labtest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// Equal fails the test unless got is want.
func Equal[V comparable](t testing.TB, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %.3000q, want %.3000q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// EqualLists fails the test unless got has just the wanted values, in order.
func EqualLists(t testing.TB, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s is %q, want %q", what, got, want)
	}
}

// Contains fails the test unless text has each of the words.
func Contains(t testing.TB, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s lacks %q:\n%.3000s", what, word, text)
		}
	}
}

// Lacks fails the test if text has any of the words.
func Lacks(t testing.TB, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if at := strings.Index(text, word); at >= 0 {
			t.Errorf("%s holds %q:\n%.1000s", what, word, text[max(0, at-500):])
		}
	}
}

// Pass lets simulated time go by, and returns once all that it has caused has settled.
func Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
