/* Reads the id and the time of a user's call. Python is asked about all but the plainest, and raises the errors. */
#ifndef CALL_RULES_H
#define CALL_RULES_H

#include <Python.h>

#include <stdint.h>

/* As `CallRules`. */
typedef struct {
    PyObject *indices, *index_of, *epoch, *seconds_of;
    int guesses_time;
    int64_t most_holes;
    double credit;
} call_rules;

static struct { PyObject *zone, *parts[3]; } time_names;

static int make_time_names(void) {
    time_names.zone = PyUnicode_InternFromString("tzinfo");
    time_names.parts[0] = PyUnicode_InternFromString("days");
    time_names.parts[1] = PyUnicode_InternFromString("seconds");
    time_names.parts[2] = PyUnicode_InternFromString("microseconds");
    return PyErr_Occurred() ? -1 : 0;
}

static int read_call_rules(PyObject *given, call_rules *rules) {
    PyObject *credit = PyTuple_GetItem(given, 6);
    if (!credit) {
        return -1;
    }
    rules->indices = PyTuple_GetItem(given, 0);
    rules->index_of = PyTuple_GetItem(given, 1);
    rules->epoch = PyTuple_GetItem(given, 2);
    rules->seconds_of = PyTuple_GetItem(given, 3);
    rules->guesses_time = PyTuple_GetItem(given, 4) == Py_True;
    rules->most_holes = PyLong_AsLongLong(PyTuple_GetItem(given, 5));
    rules->credit = PyFloat_AsDouble(credit);
    return PyErr_Occurred() ? -1 : 0;
}

static int read_series(const call_rules *rules, PyObject *series, int64_t *index) {
    PyObject *known = PyUnicode_CheckExact(series) ? PyDict_GetItemWithError(rules->indices, series) : NULL;
    PyObject *found = known              ? Py_NewRef(known)
                      : PyErr_Occurred() ? NULL
                                         : PyObject_CallFunctionObjArgs(rules->index_of, series, NULL);
    *index = found ? PyLong_AsLongLong(found) : -1;
    Py_XDECREF(found);
    return *index == -1 && PyErr_Occurred() ? -1 : 0;
}

/* Whether it is a `datetime` with no zone and no fraction of a second, whose `seconds` since the epoch it has set. */
static int read_plain_time(const call_rules *rules, PyObject *time, double *seconds) {
    const int is_datetime = rules->epoch != Py_None && Py_TYPE(time) == Py_TYPE(rules->epoch);
    PyObject *zone = is_datetime ? PyObject_GetAttr(time, time_names.zone) : NULL;
    PyObject *since = zone == Py_None ? PyNumber_Subtract(time, rules->epoch) : NULL;
    long parts[3] = {0, 0, -1};
    for (int at = 0; since && at < 3; at++) {
        PyObject *part = PyObject_GetAttr(since, time_names.parts[at]);
        if (!part) {
            break;
        }
        parts[at] = PyLong_AsLong(part);
        Py_DECREF(part);
    }
    Py_XDECREF(zone);
    Py_XDECREF(since);
    *seconds = (double)parts[0] * 86400 + (double)parts[1];
    return parts[2] == 0;
}

static int read_time(const call_rules *rules, PyObject *time, double *seconds) {
    if (read_plain_time(rules, time, seconds)) {
        return 0;
    }
    PyObject *found = PyErr_Occurred() ? NULL : PyObject_CallFunctionObjArgs(rules->seconds_of, time, NULL);
    *seconds = found ? PyFloat_AsDouble(found) : 0;
    Py_XDECREF(found);
    return PyErr_Occurred() ? -1 : 0;
}

#endif
