package sdpedit

import (
	"net/netip"
	"strings"
)

// conceal replaces each hidden address in text.
func (a Anchor) conceal(text string) string {
	if a.Hidden != nil && strings.Count(text, ".") >= 3 {
		text = a.replace(text, ipv4At)
	}
	if a.Hidden != nil && strings.Count(text, ":") >= 2 {
		text = a.replace(text, ipv6At)
	}
	return text
}

// replace tries find at each position. A regular expression would hold up the relay
// for many times as long.
func (a Anchor) replace(text string, find func(text string, at int) (end int)) string {
	var b strings.Builder
	done := 0
	for at := 0; at < len(text); at++ {
		end := find(text, at)
		if end == at {
			continue
		}
		if addr, err := netip.ParseAddr(text[at:end]); err == nil && a.Hidden(addr) {
			b.WriteString(text[done:at])
			b.WriteString(a.Addr.String())
			done = end
		}
		at = end - 1
	}
	if done == 0 {
		return text
	}
	return b.String() + text[done:]
}

// ipv4At returns the end of four numbers with dots between them, or else at.
func ipv4At(text string, at int) (end int) {
	if !isDigit(text[at]) || at > 0 && isDigit(text[at-1]) {
		return at
	}
	end = skip(text, at, isDigit)
	for range 3 {
		if end+1 >= len(text) || text[end] != '.' || !isDigit(text[end+1]) {
			return at
		}
		end = skip(text, end+1, isDigit)
	}
	return end
}

// ipv6At returns the end of three to eight groups that begin a word, or else at.
func ipv6At(text string, at int) (end int) {
	if !isHex(text[at]) || at > 0 && (isDigit(text[at-1]) || isLetter(text[at-1])) {
		return at
	}
	group := func(from int) int { return skip(text[:min(from+4, len(text))], from, isHex) }
	groups := 1
	for end = group(at); groups < 8 && end < len(text) && text[end] == ':'; groups++ {
		end = group(end + 1)
	}
	if groups < 3 {
		return at
	}
	return end
}

func skip(text string, at int, is func(byte) bool) int {
	for at < len(text) && is(text[at]) {
		at++
	}
	return at
}

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isHex(c byte) bool    { return isDigit(c) || isLetter(c) && c|0x20 <= 'f' }
