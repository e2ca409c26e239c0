package lease

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mdlayher/ndp"

	"mcpttgw/internal/sys/bearer"
)

func TestKeep(t *testing.T) {
	address := bearer.IP{Address: netip.MustParsePrefix("198.51.100.2/30")}
	silent := errors.New("no answer")
	for name, c := range map[string]struct {
		held    bearer.IP
		answers []error // the last is repeated
		want    string
	}{
		"renewed at half time":       {answers: []error{nil}, want: "0s:true 2m0s:true 4m0s:true"},
		"a server that is late":      {answers: []error{silent, silent, nil, silent}, want: "750ms:true 4m0.75s:false"},
		"a renewal that is lost":     {answers: []error{nil, silent, nil}, want: "0s:true 2m0.25s:true 4m0.25s:true"},
		"withdrawn":                  {answers: []error{nil, errWithdrawn, silent}, want: "0s:true 2m0s:false"},
		"inherited, and unconfirmed": {held: address, answers: []error{silent}, want: "5m0s:false"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 330*time.Second)
			defer cancel()
			start, asked := time.Now(), 0
			var got []string
			Keep(ctx, slog.New(slog.DiscardHandler), func(context.Context, bearer.IP) (bearer.IP, time.Duration, error) {
				asked++
				return address, 4 * time.Minute, c.answers[min(asked, len(c.answers))-1]
			}, c.held, func(ip bearer.IP) {
				got = append(got, fmt.Sprintf("%s:%t", time.Since(start), ip.Address.IsValid()))
			})
			if strings.Join(got, " ") != c.want {
				t.Errorf("%s: got %v, want %s", name, got, c.want)
			}
		})
	}
}

func TestChoiceOfPrefix(t *testing.T) {
	prefix := func(text string, preferred time.Duration) ndp.Option {
		p := netip.MustParsePrefix(text)
		return &ndp.PrefixInformation{
			Prefix: p.Addr(), PrefixLength: uint8(p.Bits()), AutonomousAddressConfiguration: true,
			PreferredLifetime: preferred, ValidLifetime: ndp.Infinity,
		}
	}
	advert := &ndp.RouterAdvertisement{RouterLifetime: time.Hour, Options: []ndp.Option{
		prefix("2001:db8:1::/56", time.Hour), prefix("2001:db8:2::/64", 0), prefix("2001:db8:3::/64", time.Hour), prefix("2001:db8:4::/64", time.Hour),
	}}
	for held, want := range map[string]string{
		"": "2001:db8:3::7/64", "2001:db8:2::9/64": "2001:db8:3::7/64", "2001:db8:4::9/64": "2001:db8:4::9/64",
	} {
		p, _ := netip.ParsePrefix(held)
		if ip, valid := fromAdvertisement(advert, netip.MustParseAddr("fe80::7%wwan0"), p); ip.Address.String() != want || valid != time.Hour {
			t.Errorf("holding %q: %s for %s, want %s for an hour", held, ip.Address, valid, want)
		}
	}
}
