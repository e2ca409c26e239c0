package golden

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"testing"
)

// Fields returns a line for each value in a JSON text: the prefix, the path and
// the JSON type. The items of an array share one path.
func Fields(t testing.TB, prefix string, text []byte) (lines []string) {
	t.Helper()
	walk(prefix+" $", decode(t, text), func(int) string { return "[]" }, func(path, kind string, _ any) {
		lines = append(lines, path+" "+kind)
	})
	return lines
}

// Whole fails the test for each value of a stored sample that is not at the same
// place in the file at path, which the code has saved after loading that sample.
func Whole(t testing.TB, sample, path string) {
	t.Helper()
	saved := values(t, Read(t, path))
	for _, line := range values(t, Read(t, Path(t, sample))) {
		if !slices.Contains(saved, line) {
			broken(t, sample, line, "is lost or changed when the file is loaded and saved again")
		}
	}
}

// values leaves out the format's version, which a later release may raise.
func values(t testing.TB, text []byte) (lines []string) {
	t.Helper()
	walk("$", decode(t, text), func(i int) string { return fmt.Sprintf("[%d]", i) }, func(path, kind string, value any) {
		if kind != "object" && kind != "array" && path != "$.version" {
			lines = append(lines, fmt.Sprintf("%s = %#v", path, value))
		}
	})
	return lines
}

func decode(t testing.TB, text []byte) (value any) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%.200q is not JSON: %v", text, err)
	}
	return value
}

func walk(path string, value any, index func(int) string, visit func(path, kind string, value any)) {
	kind := "null"
	switch value := value.(type) {
	case map[string]any:
		kind = "object"
		for name, member := range value {
			walk(path+"."+name, member, index, visit)
		}
	case []any:
		kind = "array"
		for i, item := range value {
			walk(path+index(i), item, index, visit)
		}
	case string:
		kind = "string"
	case json.Number:
		kind = "number"
	case bool:
		kind = "boolean"
	}
	visit(path, kind, value)
}

// Filled returns a T in which no exported field is empty, so that its JSON has
// every field. Each list has one item.
func Filled[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem(), true)
	return value
}

// Hollow is Filled, but its texts, numbers and booleans are zero.
func Hollow[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem(), false)
	return value
}

func fill(v reflect.Value, scalars bool) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				fill(value, scalars)
			}
		}
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), scalars)
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), scalars)
	case !scalars:
	case kind == reflect.String:
		v.SetString("text")
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt(), v.CanUint(), v.CanFloat():
		v.Set(reflect.ValueOf(1).Convert(v.Type()))
	}
}
