package body

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// A Referral is an entry in the resource list of a REFER: whom to call, and in
// the headers of that URI what an INVITE would have had (TS 24.379 11.1.1.2.2.1).
type Referral struct {
	URI                        string
	AnswerMode, PrivAnswerMode string
	Parts                      Parts
}

// String returns the URI with its headers.
func (r Referral) String() string {
	contentType, content := r.Parts.Join()
	var headers []string
	for _, h := range [][2]string{
		{"Answer-Mode", r.AnswerMode}, {"Priv-Answer-Mode", r.PrivAnswerMode}, {"Content-Type", contentType}, {"body", string(content)},
	} {
		if h[1] != "" {
			// In a SIP URI a plus is itself.
			headers = append(headers, h[0]+"="+strings.ReplaceAll(url.QueryEscape(h[1]), "+", "%20"))
		}
	}
	return r.URI + "?" + strings.Join(headers, "&")
}

// Referrals reads the resource list of a REFER, which has at least one.
func (p Parts) Referrals() ([]Referral, error) {
	uris, err := p.List()
	if err != nil {
		return nil, err
	}
	if len(uris) == 0 {
		return nil, errors.New("the resource list is empty")
	}
	referrals := make([]Referral, len(uris))
	for i, uri := range uris {
		if referrals[i], err = readReferral(uri); err != nil {
			return nil, fmt.Errorf("reading entry %d of the resource list: %w", i+1, err)
		}
	}
	return referrals, nil
}

func readReferral(text string) (Referral, error) {
	uri, query, _ := strings.Cut(text, "?")
	headers := map[string]string{}
	for header := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(header, "=")
		value, err := url.PathUnescape(escaped)
		if err != nil {
			return Referral{}, err
		}
		headers[strings.ToLower(name)] = value
	}
	parts, err := Split(cmp.Or(headers["content-type"], InfoType), []byte(headers["body"]))
	return Referral{uri, headers["answer-mode"], headers["priv-answer-mode"], parts}, err
}
