package web

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"mcpttgw/internal/admin/password"
	"mcpttgw/internal/admin/settings"
)

// A handler either answers or returns an error, which is then the answer.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		fail(w, err)
	}
}

// A refusal is an error that has a status of its own.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

type failure struct {
	Error    string             `json:"error"`
	Problems []settings.Problem `json:"problems,omitempty"`
}

// fail answers with an error. An error of no known kind gets 409: the gateway
// could not do it in its present state.
func fail(w http.ResponseWriter, err error) {
	status, answer := http.StatusConflict, failure{Error: sentence(err.Error())}
	if r, ok := errors.AsType[refusal](err); ok {
		status = r.status
	} else if invalid, ok := errors.AsType[settings.Invalid](err); ok {
		status, answer.Problems = http.StatusUnprocessableEntity, invalid.Problems
	} else if errors.Is(err, password.ErrLength) {
		status = http.StatusUnprocessableEntity
	} else if errors.Is(err, settings.ErrNoClient) {
		status = http.StatusNotFound
	}
	if status == http.StatusTooManyRequests {
		w.Header().Set("Retry-After", "30")
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer) // fails only if the browser has gone
}

// sentence gives an error's text a full stop and a capital letter. A key or a path
// at the start keeps its case.
func sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if first, size := utf8.DecodeRuneInString(text); size > 0 && !strings.ContainsAny(word, "./_:") {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	return strings.TrimSuffix(text, ".") + "."
}

func send[T any](w http.ResponseWriter, answer T) error {
	text, err := json.Marshal(answer)
	if err != nil {
		return refusal{http.StatusInternalServerError, "The answer cannot be written: " + err.Error()}
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(text, '\n'))
	return nil
}

// done answers a request that has no result.
func done(w http.ResponseWriter, err error) error {
	if err != nil {
		return err
	}
	return send(w, struct{}{})
}

// get makes a handler of a function that cannot fail.
func get[T any](read func() T) handler {
	return func(w http.ResponseWriter, _ *http.Request) error { return send(w, read()) }
}

const maxRequest = 64 << 10

// withBody makes a handler of one that takes the request's JSON.
func withBody[T any](next func(http.ResponseWriter, *http.Request, T) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		var body T
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&body); err != nil {
			return refusal{http.StatusBadRequest, "The request is not the JSON that this route takes: " + err.Error()}
		}
		return next(w, r, body)
	}
}
